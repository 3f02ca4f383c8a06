package running

import (
	"sync"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/supervisor"
)

// Census asks every awake key for its computation.
type Census struct {
	mu      sync.Mutex
	flights []engine.Flight
}

// Report adds a key's computation.
func (c *Census) Report(flight engine.Flight) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flights = append(c.flights, flight)
}

// TakeCensus lists the computations of the awake keys.
func TakeCensus[K comparable](keys *supervisor.Supervisor[K]) []engine.Flight {
	c := &Census{}
	keys.Broadcast(c)
	return c.flights
}
