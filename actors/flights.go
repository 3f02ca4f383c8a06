package actors

import (
	"sync"

	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/supervisor"
)

// census asks every awake key for its computation.
type census struct {
	mu      sync.Mutex
	flights []spec.Flight
}

func (c *census) report(flight spec.Flight) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flights = append(c.flights, flight)
}

func takeCensus[K comparable](keys *supervisor.Supervisor[K]) []spec.Flight {
	c := &census{}
	keys.Broadcast(c)
	return c.flights
}
