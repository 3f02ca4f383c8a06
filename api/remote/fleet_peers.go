package remote

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/keyactor/keyactor/api/remote/internal/wire"
)

// peer is another process that gets this one's invalidations. That is every listed member,
// and every process that greets this one: a member that has been ejected may go on serving.
// The fleet's lock guards it.
type peer struct {
	address string
	// failing is true from the end of a greeting to the next sign of life. No one waits for the peer then.
	failing bool
	// behind has the components whose invalidations the peer has missed.
	behind map[*member]struct{}
}

// meet is called with the lock held. A new peer has missed all invalidations so far.
func (f *Fleet) meet(address string) *peer {
	if p := f.peers[address]; p != nil || address == f.self {
		return p
	}
	p := &peer{address: address, behind: map[*member]struct{}{}}
	f.peers[address] = p
	for _, m := range f.members {
		if m.hasInvalidated {
			p.behind[m] = struct{}{}
		}
	}
	f.catchUp(p)
	f.host.later(func() { f.greet(p) })
	return p
}

// greet keeps a call to the peer standing, whose end shows that the peer is lost.
func (f *Fleet) greet(p *peer) {
	f.host.keepUp(f.host.env.Lifetime, standingCall{
		address: p.address, request: wire.Packet{Op: wire.OpGreet},
		onEvent: func(*wire.Packet) { f.onSignOfLife(p.address) },
		onEnd:   func(err error) bool { return f.onLost(p, err) },
		due: func() bool {
			f.mu.Lock()
			defer f.mu.Unlock()
			return !p.failing || !f.wants(p)
		},
	})
}

func (f *Fleet) wants(p *peer) bool {
	return slices.Contains(f.ring.Load().addresses, p.address) || f.host.server.greets(p.address)
}

// onLost reports whether the peer is still wanted.
func (f *Fleet) onLost(p *peer, err error) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.wants(p) {
		delete(f.peers, p.address)
		return false
	}
	if !p.failing && !f.host.env.Closing() {
		f.host.warn("fleet member lost", "fleet", p.address, err)
	}
	p.failing = true
	return true
}

func (f *Fleet) onSignOfLife(address string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if p := f.meet(address); p != nil {
		f.catchUp(p)
		p.failing = false
	}
}

// catchUp is called with the lock held, so that no read reaches the peer before it.
func (f *Fleet) catchUp(p *peer) {
	for m := range p.behind {
		delete(p.behind, m)
		f.empty(p.address, m, func() {})
	}
}

// empty has a peer drop its entries of the component.
func (f *Fleet) empty(address string, m *member, done func()) {
	request := wire.Packet{Type: wire.Request, Op: wire.OpCatchUp, Name: m.Name, Peer: true}
	// Close does not wait for a call that has events.
	f.host.send(address, &call{request: request, onEvent: func(*wire.Packet) {}, done: func(_ any, refused error) {
		if refused != nil && !errors.Is(refused, errNotServed) {
			f.fallBehind(address, m)
		}
		done()
	}})
}

func (f *Fleet) fallBehind(address string, m *member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	// One that has been forgotten is behind when it is met again.
	if p := f.peers[address]; p != nil {
		p.behind[m] = struct{}{}
	}
}

// audience returns the peers to tell of an invalidation. The others fall behind.
func (f *Fleet) audience(m *member) (addresses []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	m.hasInvalidated = true
	for _, p := range f.peers {
		if p.failing {
			p.behind[m] = struct{}{}
		} else {
			addresses = append(addresses, p.address)
		}
	}
	return addresses
}

// reaches reports whether a read may go to the peer. A write may have missed it before its greeting is seen to end.
func (f *Fleet) reaches(address string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	p := f.peers[address]
	if p == nil || p.failing {
		return false
	}
	f.catchUp(p)
	return true
}

func (g *guest) onGreeting(standing context.Context, p *wire.Packet) {
	address := g.session.Address()
	for _, fleet := range g.server.countGreeting(address, 1) {
		fleet.onSignOfLife(address)
	}
	context.AfterFunc(standing, func() { g.server.countGreeting(address, -1) })
	_ = sendPacket(g.session, &wire.Packet{Type: wire.Event, Call: p.Call}) // It fails only once the session has ended.
}

// countGreeting returns the fleets that should hear of it.
func (s *server) countGreeting(address string, change int) []*Fleet {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.greeters[address] += change; s.greeters[address] == 0 {
		delete(s.greeters, address)
	}
	return slices.Collect(maps.Keys(s.fleets))
}

func (s *server) greets(address string) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.greeters[address] > 0
}

func (s *server) addFleet(f *Fleet) {
	s.mu.Lock()
	s.fleets[f] = struct{}{}
	greeters := slices.Collect(maps.Keys(s.greeters))
	s.mu.Unlock()
	for _, address := range greeters {
		f.onSignOfLife(address)
	}
}
