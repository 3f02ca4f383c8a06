// Package tally has a counter that many goroutines can raise without contending.
package tally

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	"unsafe"
)

type stripe struct {
	count atomic.Int64
	_     [56]byte // fills a cache line
}

// Counter is a striped counter. It picks a stripe by the address of the
// caller's stack, which costs a fraction of the sync.Pool that xsync's uses.
type Counter struct{ stripes []stripe }

// New returns a counter at zero.
func New() Counter {
	return Counter{make([]stripe, 1<<bits.Len(uint(max(64, 8*runtime.GOMAXPROCS(0))-1)))}
}

// Raise adds one.
func (c *Counter) Raise() {
	var onStack byte
	const goldenRatio = 0x9e3779b97f4a7c15
	spread := uint64(uintptr(unsafe.Pointer(&onStack))) * goldenRatio >> 40
	c.stripes[spread&uint64(len(c.stripes)-1)].count.Add(1)
}

// Sum returns the count.
func (c *Counter) Sum() (sum int64) {
	for i := range c.stripes {
		sum += c.stripes[i].count.Load()
	}
	return sum
}
