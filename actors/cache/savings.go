package cache

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// sum is a total of floats that many goroutines add to. Each part has a cache line of its own.
type sum [8]struct {
	bits atomic.Uint64
	_    [56]byte
}

func (s *sum) add(amount float64) {
	part := &s[rand.N(len(s))].bits
	for old := part.Load(); !part.CompareAndSwap(old, math.Float64bits(math.Float64frombits(old)+amount)); {
		old = part.Load()
	}
}

func (s *sum) total() (total float64) {
	for i := range s {
		total += math.Float64frombits(s[i].bits.Load())
	}
	return total
}

// save counts the cost of a record that was given to a caller without a load of its own.
func (c *Core[K]) save(r *record[K]) {
	if r.terms.cost != 0 {
		c.costSaved.add(r.terms.cost)
	}
}

// Upstream is how a cache stands with the service behind it.
type Upstream struct {
	QueuedLoads int64
	BreakerOpen bool
	TimeSaved   time.Duration
	CostSaved   float64
}

// Upstream returns the figures as they stand. To time each hit's own load would make
// every record larger, so the time saved is reckoned from the mean of the loads that succeeded.
func (c *Core[K]) Upstream() Upstream {
	n := &c.counters
	u := Upstream{QueuedLoads: c.loads.Waiting(), BreakerOpen: c.breaker.Open(), CostSaved: c.costSaved.total()}
	if loaded, nanos := n.Loads.Load()-n.LoadFailures.Load(), n.LoadNanos.Load()-n.failedNanos.Load(); loaded > 0 && nanos > 0 {
		saved := float64(c.hits.Sum()+n.StoreHits.Load()+n.shared.Load()) * float64(nanos) / float64(loaded)
		if u.TimeSaved = math.MaxInt64; saved < math.MaxInt64 {
			u.TimeSaved = time.Duration(saved)
		}
	}
	return u
}
