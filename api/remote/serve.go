package remote

import (
	"fmt"
	"maps"
	"sync"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/api/remote/internal/link"
	"github.com/keyactor/keyactor/internal/engine"
)

// Serve lets other processes reach the named caches, memos, paginators, trackers and actors,
// until the runtime closes. No other name can be reached. It may be called again to add names.
// If it fails, it adds none.
func Serve(rt *api.Runtime, names ...string) error {
	h, err := hostOf(rt)
	if err != nil {
		return err
	}
	if len(names) == 0 {
		return engine.Invalid("Serve needs at least one name")
	}
	services := map[serviceName]*service{}
	for _, name := range names {
		component := h.registry.Named(name)
		if component == nil {
			return engine.Invalid("the runtime has nothing named %.80q; create it before you serve it", name)
		}
		contract, err := component.Address.Contract()
		if err != nil {
			return fmt.Errorf("%s %q cannot be served: %w", component.Kind, name, err)
		}
		services[serviceName{name: name}] = &service{host: h, address: component.Address, route: component.Address.Route(), contract: contract}
	}
	return h.server.add(services)
}

// serviceName tells a served name from one that only a fleet's members can reach.
type serviceName struct {
	name  string
	peers bool
}

// service is a component that other processes can reach.
type service struct {
	host     *host
	address  *registry.Address
	route    registry.Route
	contract *format.Contract
	// member is set for a fleet's.
	member *member
}

// server has what the runtimes of one actor system serve.
type server struct {
	mu       sync.RWMutex
	hosts    int
	services map[serviceName]*service
	fleets   map[*Fleet]struct{}
	// greeters counts the greetings that stand, by address.
	greeters map[string]int
}

func newServer() *server {
	return &server{services: map[serviceName]*service{}, fleets: map[*Fleet]struct{}{}, greeters: map[string]int{}}
}

// Accept implements [link.Acceptor].
func (s *server) Accept(session *link.Session) link.Handler {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.hosts == 0 {
		return nil
	}
	return newGuest(s, session)
}

func (s *server) enter() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hosts++
}

func (s *server) leave(h *host) (last bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.services, func(_ serviceName, service *service) bool { return service.host == h })
	maps.DeleteFunc(s.fleets, func(fleet *Fleet, _ struct{}) bool { return fleet.host == h })
	s.hosts--
	return s.hosts == 0
}

func (s *server) add(services map[serviceName]*service) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, added := range services {
		if other := s.services[name]; other != nil && other.host != added.host {
			return errNameTaken(name.name)
		}
		if added.host.running.Err() != nil {
			return api.ErrClosed
		}
	}
	maps.Copy(s.services, services)
	return nil
}

func errNameTaken(name string) error {
	return engine.Invalid("another runtime in this actor system serves %.80q", name)
}

func (s *server) find(name serviceName) *service {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.services[name]
}
