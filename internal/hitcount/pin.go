//go:build !keyactor_portable

package hitcount

import (
	"sync/atomic"
	"unsafe"
)

// The runtime's source promises to keep these two for linkname. The build tag
// keyactor_portable does without them, and without the stores that have no fence.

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

// set stores a value without a fence. Go's memory model lets a concurrent load
// of one word see only the old value or the new.
//
//go:norace
func set(word *atomic.Int64, value int64) {
	if unsafe.Sizeof(uintptr(0)) < unsafe.Sizeof(value) {
		word.Store(value)
		return
	}
	*(*int64)(unsafe.Pointer(word)) = value
}
