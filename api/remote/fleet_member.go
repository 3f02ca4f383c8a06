package remote

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/fifo"
)

// maxHeld is how many requests may wait for a sweep.
const maxHeld = 100_000

var errTooManyHeld = fmt.Errorf("%w: %d requests are waiting while old values are dropped", api.ErrOverloaded, maxHeld)

// member is one cache, memo or paginator of a fleet, in this process.
//
// A sweep drops entries that may be out of date. Until it is over the member is
// unsteady, and holds all requests in order, so that none can read such an entry.
type member struct {
	peers.Component
	fleet *Fleet
	// hasInvalidated is guarded by the fleet's lock.
	hasInvalidated bool
	refusals       throttle

	unsteady atomic.Bool
	mu       sync.Mutex
	sweeps   fifo.Queue[func(place []byte) bool]
	held     fifo.Queue[func()]
}

func (f *Fleet) admitMember(c peers.Component) (peers.Member, error) {
	if c.Registry != f.host.registry {
		return nil, engine.Invalid("Peers is a fleet of another runtime")
	}
	if f.host.server.find(serviceName{c.Name, true}) != nil {
		return nil, errNameTaken(c.Name)
	}
	return &member{Component: c, fleet: f}, nil
}

// Open implements [peers.Member].
func (m *member) Open(address *registry.Address) {
	f := m.fleet
	f.mu.Lock()
	f.members = append(f.members, m)
	f.mu.Unlock()
	joined := &service{host: f.host, address: address, contract: m.Contract, member: m, route: func(message any, sender registry.Sender) bool {
		m.whenSteady(m.Local, message, sender)
		return true
	}}
	if err := f.host.server.add(map[serviceName]*service{{m.Name, true}: joined}); err != nil {
		f.host.warn("fleet cannot reach this process", m.Name, f.self, err)
	}
}

// Owner implements [peers.Member].
func (m *member) Owner(place []byte) string { return m.fleet.ring.Load().owner(place) }

// Serves implements [peers.Member]. A change of the ring makes the member unsteady first, and so does the notice of a pause.
func (m *member) Serves(place []byte) bool {
	f := m.fleet
	return m.Owner(place) == f.self && !f.wasPaused(f.host.env.Now()) && !m.unsteady.Load()
}

// Route implements [peers.Member].
func (m *member) Route(message any, sender registry.Sender) bool {
	if registry.IsWrite(message) {
		m.whenSteady(m.write, message, sender)
	} else {
		m.whenSteady(m.read, message, sender)
	}
	return true
}

func (m *member) read(message any, sender registry.Sender) bool {
	f := m.fleet
	place, err := m.PlaceOf(message)
	// What is wrong with a message, or with the runtime, is for the component to say.
	if err != nil || f.host.env.Admit(sender.Context()) != nil {
		return m.Local(message, sender)
	}
	owner := m.Owner(place)
	if !f.reaches(owner) {
		return m.Local(message, sender)
	}
	c, err := m.newCall(message, sender)
	if err != nil {
		return m.Local(message, sender)
	}
	c.done = func(reply any, refused error) {
		if refused == nil && !errors.Is(registry.ErrorIn(reply), api.ErrClosed) {
			sender.Reply(reply)
			return
		}
		m.report(owner, refused)
		f.host.later(func() { m.whenSteady(m.Local, message, sender) })
	}
	sender.OnTimeout(f.host.send(owner, c))
	return true
}

func (m *member) newCall(message any, sender registry.Sender) (*call, error) {
	c, err := newCall(m.Name, m.Contract, message, sender)
	if err == nil {
		c.request.Peer = true
	}
	return c, err
}

// report logs why a member was of no help. Its loss is logged once, elsewhere.
func (m *member) report(address string, refused error) {
	if refused != nil && !errors.Is(refused, ErrUnreachable) && !errors.Is(refused, api.ErrClosed) && m.refusals.due(m.fleet.host) {
		m.fleet.host.warn("fleet member refused a request", m.Name, address, refused)
	}
}

// whenSteady sends the message along the route, now or after the sweeps.
func (m *member) whenSteady(route registry.Route, message any, sender registry.Sender) {
	if f := m.fleet; f.wasPaused(f.host.env.Now()) {
		f.mu.Lock()
		f.noticePause()
		f.mu.Unlock()
	}
	if m.unsteady.Load() {
		m.mu.Lock()
		unsteady, full := m.unsteady.Load(), m.held.Len() >= maxHeld
		if unsteady && !full {
			m.held.Push(func() { sender.Along(route, message) })
		}
		m.mu.Unlock()
		if unsteady && full {
			sender.Reply(registry.Refusal(message, errTooManyHeld))
		}
		if unsteady {
			return
		}
	}
	sender.Along(route, message)
}

// sweep drops the entries whose places match, or all if match is nil. It does not block.
func (m *member) sweep(match func(place []byte) bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sweeps.Push(match)
	if !m.unsteady.Swap(true) {
		m.fleet.host.later(m.steady)
	}
}

// steady does the sweeps, and then passes on what was held.
func (m *member) steady() {
	for {
		m.mu.Lock()
		match, sweeping := m.sweeps.Pop()
		var next func()
		if !sweeping {
			next, _ = m.held.Pop()
		}
		m.unsteady.Store(sweeping || next != nil)
		m.mu.Unlock()
		switch {
		case sweeping:
			// It fails only if the runtime is closing.
			_ = engine.Guard(func() error { return m.Drop(m.fleet.host.env.Lifetime, match) })
		case next != nil:
			next()
		default:
			return
		}
	}
}
