// Package tally lets many goroutines count without contending: each processor
// writes to a stripe of its own.
package tally

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	_ "unsafe" // for linkname
)

// maxStripes bounds the memory of a counter. Further processors share stripes.
const maxStripes = 16

// Stripes is the number of stripes, a power of two.
var Stripes = min(1<<bits.Len(uint(runtime.GOMAXPROCS(0)-1)), maxStripes)

// The runtime's source promises to keep these two for linkname. The portable
// way to the same number, a sync.Pool, would add a quarter to the cost of a hit.

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// Stripe returns the caller's stripe. It is a hint: the goroutine may move on.
func Stripe() int {
	processor := procPin()
	procUnpin()
	return processor & (Stripes - 1)
}

type stripe struct {
	count atomic.Int64
	_     [120]byte // processors fetch cache lines in pairs
}

// Counter is a striped counter.
type Counter struct{ stripes []stripe }

// New returns a counter at zero.
func New() Counter { return Counter{make([]stripe, Stripes)} }

// Raise adds one.
func (c *Counter) Raise(stripe int) { c.stripes[stripe].count.Add(1) }

// Sum returns the count.
func (c *Counter) Sum() (sum int64) {
	for i := range c.stripes {
		sum += c.stripes[i].count.Load()
	}
	return sum
}
