package hub

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/messages"
)

// maxErrands is how many messages to one port may be with workers at once.
const maxErrands = 1000

// Route passes a message on without blocking, and reports whether it knows its type.
type Route func(message any, sender Sender) bool

// Port is a part's address in the actor system. It has no mailbox: it routes on
// the sender's goroutine, so a part has no one queue for all its keys.
type Port struct {
	env     *host.Env
	replies *outboxes
	pid     *actor.PID
	route   Route
	errands atomic.Int64

	mu       sync.Mutex
	watchers actor.PIDSet
	closed   bool
}

// Listen gives the part its port, and returns the address.
func (h *Hub) Listen(part *Part, route Route) *actor.PID {
	part.Port = &Port{env: h.env, replies: h.replies, route: route}
	part.Port.pid = h.env.Register("keyactor/"+part.Name, part.Port)
	return part.Port.pid
}

// SendUserMessage implements [actor.Process].
func (p *Port) SendUserMessage(_ *actor.PID, envelope any) {
	_, message, from := actor.UnwrapEnvelope(envelope)
	sender := Sender{p, from}
	known := false
	// A nil pointer of a known type panics.
	_ = host.Guard(func() error { known = p.route(message, sender); return nil })
	// To reject a rejection could go on for ever.
	if _, isRejection := message.(*messages.Rejected); !known && !isRejection {
		sender.Reply(&messages.Rejected{Err: fmt.Errorf("%w: unknown or nil message %T", messages.ErrInvalid, message)})
	}
}

// SendSystemMessage implements [actor.Process]. Watchers hear when the runtime closes.
func (p *Port) SendSystemMessage(_ *actor.PID, message any) {
	p.mu.Lock()
	switch message := message.(type) {
	case *actor.Watch:
		if p.closed {
			defer p.tellTerminated(message.Watcher)
		} else {
			p.watchers.Add(message.Watcher)
		}
	case *actor.Unwatch:
		p.watchers.Remove(message.Watcher)
	}
	p.mu.Unlock()
}

// Stop implements [actor.Process]. Only closing the runtime stops a part.
func (*Port) Stop(*actor.PID) {}

func (p *Port) close() {
	p.env.Unregister(p.pid)
	p.mu.Lock()
	watchers := p.watchers.Clone()
	p.watchers.Clear()
	p.closed = true
	p.mu.Unlock()
	for _, watcher := range watchers.Values() {
		p.tellTerminated(watcher)
	}
}

func (p *Port) tellTerminated(watcher *actor.PID) {
	if process, ok := p.env.System.ProcessRegistry.Get(watcher); ok {
		process.SendSystemMessage(watcher, &actor.Terminated{Who: p.pid})
	}
}

// Sender is where the reply to one message goes.
type Sender struct {
	port *Port
	pid  *actor.PID
}

// Reply reports whether there is someone to take the message.
func (s Sender) Reply(message any) bool { return s.pid != nil && s.port.replies.post(s.pid, message) }

// ReplyAfter does work that blocks on a worker, and replies with what answer makes of its error.
func (s Sender) ReplyAfter(work func(context.Context) error, answer func(error) any) {
	p := s.port
	if p.env.Closing() {
		s.Reply(answer(messages.ErrClosed))
		return
	}
	if p.errands.Add(1) > maxErrands {
		p.errands.Add(-1)
		s.Reply(answer(fmt.Errorf("%w: %d messages that scan all keys are in progress", messages.ErrOverloaded, maxErrands)))
		return
	}
	// Counting as awake makes Close wait for it.
	p.env.Awake.Add(1)
	p.env.Go(func() error { return work(p.env.Lifetime) }, func(err error) {
		p.errands.Add(-1)
		if p.env.Lifetime.Err() != nil && errors.Is(err, context.Canceled) {
			err = messages.ErrClosed
		}
		s.Reply(answer(err))
		p.env.Awake.Add(-1)
	})
}
