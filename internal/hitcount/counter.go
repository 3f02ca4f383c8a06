// Package hitcount counts the hits of a cache and of each of its records. Readers
// do not contend, because each processor writes to memory of its own.
package hitcount

import (
	"runtime"
	"sync/atomic"
	"unsafe"
)

// The runtime's source promises to keep these two for linkname. The portable
// way to the same number, a sync.Pool, would add a quarter to the cost of a hit.

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// pin returns the number of the goroutine's processor, on which nothing else
// runs until unpin. Do not block meanwhile.
func pin() (processor int) { return procPin() }

// unpin undoes pin.
func unpin() { procUnpin() }

// increment adds one to a word that only the pinned caller's processor writes.
func increment(word *atomic.Int64) { set(word, word.Load()+1) }

// set stores a value without a fence, which costs a sixth of a hit. Go's memory
// model lets a concurrent load of one word see only the old value or the new.
//
//go:norace
func set(word *atomic.Int64, value int64) {
	if unsafe.Sizeof(uintptr(0)) < unsafe.Sizeof(value) {
		word.Store(value)
		return
	}
	*(*int64)(unsafe.Pointer(word)) = value
}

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
