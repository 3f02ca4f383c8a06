// Package hitcount counts the hits of a cache and of each of its records. Readers
// do not contend, because each processor writes to memory of its own.
package hitcount

import (
	"runtime"
	"sync/atomic"
)

type slot struct {
	count atomic.Int64
	_     [248]byte // processors prefetch neighbouring cache lines
}

// Counter has a slot for each processor, and a last one that is shared by those
// which GOMAXPROCS adds later.
type Counter struct{ slots []slot }

// New returns a counter at zero.
func New() Counter { return Counter{make([]slot, runtime.GOMAXPROCS(0)+1)} }

// raise adds one. The caller is pinned to the processor.
func (c *Counter) raise(processor int) {
	if shared := len(c.slots) - 1; processor < shared {
		increment(&c.slots[processor].count)
	} else {
		c.slots[shared].count.Add(1)
	}
}

// Sum returns the count.
func (c *Counter) Sum() (sum int64) {
	for i := range c.slots {
		sum += c.slots[i].count.Load()
	}
	return sum
}
