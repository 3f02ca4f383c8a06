package link

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/remote"
	"github.com/puzpuzpuz/xsync/v4"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/keyactor/keyactor/internal/engine"
)

const (
	// NodeID is the ID of a node in its actor system.
	NodeID = "keyactor.remote"
	// maxSessions is how many sessions a node has before it accepts no more.
	maxSessions = 4096
	// maxReasonSize is how much of a peer's reason is kept.
	maxReasonSize = 200
)

var (
	errBroken = errors.New("the connection broke")
	errNoNode = errors.New("it cannot be reached, or serves nothing")
)

// Handler is one end of a session.
type Handler interface {
	// Receive is called with one message at a time. It must not block, nor keep the bytes.
	Receive(message []byte)
	// Ended is called once. One last call of Receive may overlap with it.
	Ended(cause error)
}

// Acceptor gives a handler to each session that another process dials, or nil to refuse it.
type Acceptor interface {
	Accept(*Session) Handler
}

// Node is a process of the actor system, and lasts as long as that. Without sessions it does nothing.
type Node struct {
	system   *actor.ActorSystem
	remoting *remote.Remote
	acceptor Acceptor
	epoch    time.Time
	sessions *xsync.Map[sessionID, *Session]
	// accepting keeps two connections from accepting one session twice.
	accepting sync.Mutex
}

// NodeOf returns the system's node and its acceptor. The given one counts only in the first call for a system.
func NodeOf(system *actor.ActorSystem, acceptor Acceptor) (*Node, Acceptor, error) {
	n := &Node{system: system, acceptor: acceptor, epoch: time.Now(), sessions: xsync.NewMap[sessionID, *Session]()}
	if engine.Guard(func() error { n.remoting = remote.GetRemote(system); return nil }) != nil || system.Address() == anyAddress {
		return nil, nil, engine.Invalid("Config.System must be an actor system whose remote has been started")
	}
	if _, first := system.ProcessRegistry.Add(n, NodeID); first {
		system.EventStream.Subscribe(n.onEvent)
	}
	process, _ := system.ProcessRegistry.GetLocal(NodeID)
	n = process.(*Node)
	return n, n.acceptor, nil
}

// CheckAddress returns an error unless the address has a host and a port.
func CheckAddress(address string) error {
	if _, port, err := net.SplitHostPort(address); err != nil || port == "" {
		return engine.Invalid("the address %.80q is not of the form host:port", address)
	}
	return nil
}

// Dial returns a session that connects once it is started. Messages may be sent before it has.
func (n *Node) Dial(address string, handler Handler) *Session {
	s := n.newSession(sessionID{rand.Uint64(), true}, address)
	s.handler = handler
	return s
}

// FlushAccepted waits until what has been sent so far has reached those who have dialed, they are lost, or ctx ends.
func (n *Node) FlushAccepted(ctx context.Context) {
	var flushes sync.WaitGroup
	for id, s := range n.sessions.All() {
		if !id.dialed {
			flushes.Go(func() { s.flush(ctx) })
		}
	}
	flushes.Wait()
}

// EndAccepted ends the sessions that others have dialed.
func (n *Node) EndAccepted(cause error) {
	for id, s := range n.sessions.All() {
		if !id.dialed {
			s.End(cause)
		}
	}
}

func (n *Node) now() time.Duration { return time.Since(n.epoch) }

// post queues a frame. Remoting may panic if it is being shut down; the session then falls silent.
func (n *Node) post(address string, sender *actor.PID, fill func() *anypb.Any) {
	to := actor.NewPID(address, NodeID)
	_ = engine.Guard(func() error { n.remoting.SendMessage(to, nil, &parcel{to, fill}, sender, -1); return nil })
}

func (n *Node) onEvent(event any) {
	if broken, ok := event.(*remote.EndpointTerminatedEvent); ok {
		for _, s := range n.sessions.All() {
			if s.address == broken.Address {
				s.onBroken()
			}
		}
	}
}

// SendUserMessage implements [actor.Process].
func (n *Node) SendUserMessage(self *actor.PID, mail any) {
	switch _, message, sender := actor.UnwrapEnvelope(mail); message := message.(type) {
	case *actor.DeadLetterResponse:
		n.failHello(self.RequestId, errNoNode)
	case *anypb.Any:
		switch url := message.GetTypeUrl(); {
		case url == typeURL:
			n.onFrame(message.Value)
		case url == refusedTypeURL:
			n.failHello(self.RequestId, reasonIn(message.Value))
		case sender != nil:
			reason := "it speaks only " + typeURL + ", so its keyactor may be too old"
			n.system.Root.Send(sender, &anypb.Any{TypeUrl: refusedTypeURL, Value: []byte(reason)})
		}
	}
}

// SendSystemMessage implements [actor.Process].
func (*Node) SendSystemMessage(*actor.PID, any) {}

// Stop implements [actor.Process].
func (*Node) Stop(*actor.PID) {}

// failHello ends the session whose hello had a sender with that request ID.
func (n *Node) failHello(requestID uint32, cause error) {
	for id, s := range n.sessions.All() {
		if id.dialed && uint32(id.number) == requestID && !s.isOpen() {
			s.end(cause, false)
		}
	}
}

// onFrame drops what belongs to no session.
func (n *Node) onFrame(frame []byte) {
	kind, id, body, ok := splitFrame(frame)
	if !ok {
		return
	}
	if kind == kindHello && !id.dialed {
		n.onHello(id, string(body))
	} else if s, known := n.sessions.Load(id); known {
		s.onFrame(kind, body)
	}
}

func (n *Node) onHello(id sessionID, address string) {
	n.accepting.Lock()
	defer n.accepting.Unlock()
	s, known := n.sessions.Load(id)
	if !known {
		if CheckAddress(address) != nil {
			return
		}
		if s = n.newSession(id, address); n.sessions.Size() >= maxSessions {
			s.postControl(kindReset, fmt.Sprintf("it has %d sessions, which is the limit", maxSessions))
			return
		}
		if s.handler = n.acceptor.Accept(s); s.handler == nil {
			s.postControl(kindReset, "it serves nothing")
			return
		}
		s.open = true
		s.Start()
	}
	s.postControl(kindWelcome, "")
}

// reasonIn makes a peer's text safe for a log or a terminal.
func reasonIn(text []byte) error {
	return errors.New(strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, string(text[:min(len(text), maxReasonSize)])))
}
