package registry

import (
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// Route passes a message on without blocking, and reports whether it knows its type.
type Route func(message any, sender Sender) bool

// Address is a component's address in the actor system. It has no mailbox: it routes on
// the sender's goroutine, so a component has no one queue for all its keys.
type Address struct {
	env  *engine.Env
	name string
	// private is true if the actor system is the runtime's own.
	private bool
	owners  *tracker.Owners
	replies *outboxes
	pid     *actor.PID
	route   Route
	errands atomic.Int64

	mu       sync.Mutex
	watchers actor.PIDSet
	closed   bool
}

// Listen gives the component its address, and returns the address.
func (r *Registry) Listen(component *Component, route Route) *actor.PID {
	component.Address = &Address{env: r.env, name: component.Name, private: r.ownsSystem, owners: r.owners, replies: r.replies, route: route}
	component.Address.pid = r.env.Register("keyactor/"+component.Name, component.Address)
	return component.Address.pid
}

// SendUserMessage implements [actor.Process].
func (a *Address) SendUserMessage(_ *actor.PID, envelope any) {
	_, message, from := actor.UnwrapEnvelope(envelope)
	if message == nil && from == nil {
		return // It comes from Env.Register.
	}
	sender := Sender{a, from}
	known := false
	// A nil pointer of a known type panics.
	_ = engine.Guard(func() error { known = a.route(message, sender); return nil })
	// To reject a rejection could go on for ever.
	if _, isRejection := message.(*messages.Rejected); !known && !isRejection {
		sender.Reply(&messages.Rejected{Err: engine.Invalid("unknown or nil message %T", message)})
	}
}

// SendSystemMessage implements [actor.Process]. Watchers hear when the runtime closes.
func (a *Address) SendSystemMessage(_ *actor.PID, message any) {
	a.mu.Lock()
	switch message := message.(type) {
	case *actor.Watch:
		if a.closed {
			a.tellTerminated(message.Watcher)
		} else {
			a.watchers.Add(message.Watcher)
		}
	case *actor.Unwatch:
		a.watchers.Remove(message.Watcher)
	}
	a.mu.Unlock()
}

// Stop implements [actor.Process]. Only closing the runtime stops a component.
func (*Address) Stop(*actor.PID) {}

func (a *Address) close() {
	a.env.Unregister(a.pid)
	a.mu.Lock()
	watchers := a.watchers.Clone()
	a.watchers.Clear()
	a.closed = true
	a.mu.Unlock()
	for _, watcher := range watchers.Values() {
		a.tellTerminated(watcher)
	}
}

func (a *Address) tellTerminated(watcher *actor.PID) {
	if process, ok := a.env.System.ProcessRegistry.Get(watcher); ok {
		a.env.TellSystem(watcher, process, &actor.Terminated{Who: a.pid})
	}
}
