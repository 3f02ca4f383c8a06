package link

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/keyactor/keyactor/messages"
)

const (
	// SilenceLimit is how long a session lasts without a frame from the other side.
	SilenceLimit = 5 * time.Second
	heartbeat    = SilenceLimit / 10
	flushPoll    = 5 * time.Millisecond

	// MaxMessageSize has room for the largest value that a store takes.
	MaxMessageSize = 80 << 20
	// Past maxQueued bytes, a session takes only small messages, which can say so. It ends at twice as many.
	maxQueued    = 256 << 20
	smallMessage = 4 << 10
)

var (
	// ErrEnded is the error of a send on a session that has ended.
	ErrEnded = errors.New("the session has ended")

	errSilent    = fmt.Errorf("it has not answered for %v", SilenceLimit)
	errMalformed = errors.New("a frame was malformed")
	errQueueFull = fmt.Errorf("%w: %d MiB are waiting to be sent to the other process", messages.ErrOverloaded, maxQueued>>20)
)

type sessionID struct {
	number uint64
	dialed bool
}

// Session is a stream of messages in each direction. It is safe for concurrent use.
type Session struct {
	node    *Node
	id      sessionID
	address string
	handler Handler

	// receiving is held while the handler has a message. Around a reconnection, two readers may overlap.
	receiving sync.Mutex
	in        inbound

	mu          sync.Mutex
	open, ended bool
	lastHeard   time.Duration
	timer       *time.Timer
	out         outbound
	// received counts the bytes that have come in, and reported those that the other side has been told of.
	received, reported uint64
	// posted is true while a parcel of this session is in remoting's queue.
	posted bool
}

func (n *Node) newSession(id sessionID, address string) *Session {
	return &Session{node: n, id: id, address: address}
}

// Start begins the session. It may call the handler, and does not block.
func (s *Session) Start() {
	s.mu.Lock()
	if s.ended {
		s.mu.Unlock()
		return
	}
	s.node.sessions.Store(s.id, s)
	s.lastHeard, s.timer = s.node.now(), time.AfterFunc(heartbeat, s.onHeartbeat)
	s.unlockAndPost(!s.open)
}

// Address returns that of the other process.
func (s *Session) Address() string { return s.address }

// Queued returns how many bytes are waiting to be sent.
func (s *Session) Queued() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.out.queued
}

// Send queues the message, and keeps it. It does not block.
func (s *Session) Send(message []byte) error {
	if len(message) > MaxMessageSize {
		return fmt.Errorf("%w: the message has %d bytes; the limit between processes is %d", messages.ErrInvalid, len(message), MaxMessageSize)
	}
	s.mu.Lock()
	switch total := s.out.queued + len(message); {
	case s.ended:
		s.mu.Unlock()
		return ErrEnded
	case total > 2*maxQueued:
		s.mu.Unlock()
		s.End(errors.New("too much is waiting to be sent"))
		return ErrEnded
	case total > maxQueued && len(message) > smallMessage:
		s.mu.Unlock()
		return errQueueFull
	}
	s.out.push(message)
	s.unlockAndPost(false)
	return nil
}

func (s *Session) flush(ctx context.Context) {
	s.mu.Lock()
	for all := s.out.sent + uint64(s.out.queued); !s.ended && s.out.acknowledged < all && ctx.Err() == nil; s.mu.Lock() {
		s.unlockAndPost(true)
		time.Sleep(flushPoll)
	}
	s.mu.Unlock()
}

// End ends the session. What is queued and fits into one frame is still sent.
func (s *Session) End(cause error) { s.end(cause, true) }

func (s *Session) end(cause error, tell bool) {
	s.mu.Lock()
	if s.ended {
		s.mu.Unlock()
		return
	}
	var last *anypb.Any
	if tell = tell && s.open; tell && s.out.ready() && !errors.Is(cause, errSilent) {
		last = s.dataFrame()
	}
	s.ended, s.out = true, outbound{}
	if s.timer != nil {
		s.timer.Stop()
	}
	s.mu.Unlock()
	s.node.sessions.Delete(s.id)
	if last != nil {
		s.node.post(s.address, nil, func() *anypb.Any { return last })
	}
	if tell {
		s.postControl(kindReset, cause.Error())
	}
	s.handler.Ended(cause)
}

func (s *Session) isOpen() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.open
}

// onBroken spares a session that has sent nothing but its hello. The next heartbeat repeats that.
func (s *Session) onBroken() {
	s.mu.Lock()
	open := s.open
	s.posted = s.posted && open
	s.mu.Unlock()
	if open {
		s.end(errBroken, !s.id.dialed)
	}
}

func (s *Session) onHeartbeat() {
	s.mu.Lock()
	if s.ended || s.silent() {
		s.mu.Unlock()
		s.End(errSilent)
		return
	}
	s.timer.Reset(heartbeat)
	s.unlockAndPost(true)
}

func (s *Session) silent() bool { return s.node.now()-s.lastHeard > SilenceLimit }

// unlockAndPost sees to it that a frame will be sent, if there is need or if one is due anyway.
func (s *Session) unlockAndPost(due bool) {
	open := s.open
	needed := !s.posted && !s.ended && (due || open && (s.out.ready() || s.received-s.reported >= window/4))
	s.posted = s.posted || needed
	s.mu.Unlock()
	switch {
	case needed && open:
		s.node.post(s.address, nil, s.nextFrame)
	case needed:
		// A process without a node answers the sender.
		s.node.post(s.address, &actor.PID{Address: s.node.system.Address(), Id: NodeID, RequestId: uint32(s.id.number)}, s.nextFrame)
	}
}

// nextFrame is called by remoting, for one connection at a time.
func (s *Session) nextFrame() (frame *anypb.Any) {
	s.mu.Lock()
	switch s.posted = false; {
	case s.ended:
		frame = &anypb.Any{TypeUrl: typeURL}
	case s.open:
		frame = s.dataFrame()
	default:
		frame = s.control(kindHello, s.node.system.Address())
	}
	s.unlockAndPost(false)
	return frame
}

func (s *Session) dataFrame() *anypb.Any {
	frame := make([]byte, 0, headSize+2*binary.MaxVarintLen64+s.out.sendable())
	frame = binary.AppendUvarint(binary.AppendUvarint(appendHead(frame, kindData, s.id), s.out.sent), s.received)
	s.reported = s.received
	return &anypb.Any{TypeUrl: typeURL, Value: s.out.take(frame)}
}

func (s *Session) control(kind byte, body string) *anypb.Any {
	return &anypb.Any{TypeUrl: typeURL, Value: append(appendHead(nil, kind, s.id), body...)}
}

func (s *Session) postControl(kind byte, body string) {
	s.node.post(s.address, nil, func() *anypb.Any { return s.control(kind, body) })
}

func (s *Session) onFrame(kind byte, body []byte) {
	s.receiving.Lock()
	defer s.receiving.Unlock()
	s.mu.Lock()
	// After a freeze of this process, old frames may come before the heartbeat. The other side has given up by then.
	if s.ended || s.silent() {
		s.mu.Unlock()
		s.End(errSilent)
		return
	}
	s.lastHeard, s.open = s.node.now(), s.open || kind != kindReset
	var err error
	if kind == kindData {
		body, err = s.account(body)
	}
	// An empty frame asks what has been received.
	s.unlockAndPost(kind == kindData && len(body) == 0 && s.received > s.reported)
	switch {
	case kind == kindReset:
		s.end(reasonIn(body), false)
	case kind == kindData && err == nil:
		err = s.feed(body)
	case kind != kindData && kind != kindWelcome:
		err = errMalformed
	}
	if err != nil {
		s.End(err)
	}
}

// account checks a data frame's counts, and returns its part of the stream.
func (s *Session) account(body []byte) ([]byte, error) {
	offset, first := binary.Uvarint(body)
	if first <= 0 {
		return nil, errMalformed
	}
	acknowledged, second := binary.Uvarint(body[first:])
	switch {
	case second <= 0 || acknowledged > s.out.sent:
		return nil, errMalformed
	case offset != s.received:
		return nil, errors.New("a frame was lost")
	}
	body = body[first+second:]
	s.out.acknowledged = max(s.out.acknowledged, acknowledged)
	return body, nil
}

// feed counts the bytes only once they are delivered: when they are acknowledged, the other side may hang up.
func (s *Session) feed(part []byte) error {
	err := s.in.feed(part, s.deliver)
	s.mu.Lock()
	s.received += uint64(len(part))
	s.unlockAndPost(false)
	return err
}

func (s *Session) deliver(message []byte) {
	s.mu.Lock()
	ended := s.ended
	s.mu.Unlock()
	if !ended {
		s.handler.Receive(message)
	}
}
