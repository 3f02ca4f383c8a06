package registry

import (
	"maps"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// maxBatchDepth is how deep batches may lie in batches.
const maxBatchDepth = 16

// Route passes a message on without blocking, and reports whether it knows its type.
type Route func(message any, sender Sender) bool

// Address is a component's address in the actor system. It has no mailbox: it routes on
// the sender's goroutine, so a component has no one queue for all its keys.
type Address struct {
	// Contract says how the component's keys and values travel between processes.
	Contract func() (*format.Contract, error)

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
func (r *Registry) Listen(component *Component, route Route, contract func() (*format.Contract, error)) *actor.PID {
	component.Address = r.newAddress(component.Name, route)
	component.Address.Contract = contract
	directoryOf(r.env.System).add(component.Name, component.Address.pid)
	return component.Address.pid
}

func (r *Registry) newAddress(name string, route Route) *Address {
	a := &Address{env: r.env, name: name, private: r.ownsSystem, owners: r.owners, replies: r.replies, route: route}
	a.pid = r.env.Register("keyactor/"+name, a)
	return a
}

// SendUserMessage implements [actor.Process].
func (a *Address) SendUserMessage(_ *actor.PID, mail any) {
	// Env.Register sends nil.
	if mail != nil {
		a.receive(mail, nil, nil, maxBatchDepth)
	}
}

// receive takes a message, an envelope or a batch. A message without an envelope of its own has its batch's sender and headers.
func (a *Address) receive(mail any, from *actor.PID, header map[string]string, depth int) {
	if envelope, ok := mail.(*actor.MessageEnvelope); ok && envelope != nil {
		// The sender may use its map again.
		mail, from, header = envelope.Message, envelope.Sender, maps.Clone(envelope.Header)
	}
	sender := Sender{a, from, newTerms(header, nil)}
	switch message := mail.(type) {
	case *actor.Touch:
		if from != nil {
			sender.Reply(&actor.Touched{Who: a.pid})
		}
	case actor.MessageBatch:
		a.receiveBatch(message, sender, header, depth)
	default:
		sender.dispatch(a.route, message)
	}
}

func (a *Address) receiveBatch(batch actor.MessageBatch, sender Sender, header map[string]string, depth int) {
	var all []any
	unreadable := engine.Guard(func() error { all = batch.GetMessages(); return nil }) != nil
	toFuture := sender.future() != nil
	if unreadable || depth == 0 || toFuture && len(all) == 0 {
		sender.Reply(&messages.Rejected{Err: engine.Invalid("the batch %T is nil, empty, or nested more than %d deep", batch, maxBatchDepth)})
		return
	}
	for i, message := range all {
		from := sender.pid
		if toFuture && i < len(all)-1 {
			from = nil // A future takes one reply.
		}
		a.receive(message, from, header, depth-1)
	}
}

// Serve is SendUserMessage for a caller that is no actor, by the given route. It keeps the header.
func (a *Address) Serve(route Route, message any, header map[string]string, caller *Caller) {
	Sender{address: a, terms: newTerms(header, caller)}.dispatch(route, message)
}

// Route returns the route that messages take.
func (a *Address) Route() Route { return a.route }

func (s Sender) dispatch(route Route, message any) {
	if s.terms == nil {
		s.Along(route, message)
		return
	}
	s.Along(func(message any, s Sender) bool {
		if err := s.keepDeadline(message); err != nil {
			s.Reply(Refusal(message, err))
			return true
		}
		return route(message, s)
	}, message)
}

// Along gives the message to the route, and rejects it if that does not know it.
func (s Sender) Along(route Route, message any) {
	known := false
	// A nil pointer of a known type panics.
	_ = engine.Guard(func() error { known = route(message, s); return nil })
	// To reject a rejection could go on for ever.
	if _, isRejection := message.(*messages.Rejected); !known && !isRejection {
		s.Reply(&messages.Rejected{Err: engine.Invalid("unknown or nil message %T", message)})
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
	directoryOf(a.env.System).remove(a.name, a.pid)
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
