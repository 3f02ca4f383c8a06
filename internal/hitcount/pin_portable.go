//go:build keyactor_portable

package hitcount

import (
	"runtime"
	"sync"
	"sync/atomic"
)

var (
	dealt atomic.Uint32
	// numbers tends to give a processor the number that it had before.
	numbers = sync.Pool{New: func() any { return int(dealt.Add(1) % uint32(runtime.GOMAXPROCS(0))) }}
)

// pin returns a number that other processors seldom have at the same time. As they may, all writes are atomic.
func pin() (processor int) {
	number := numbers.Get()
	numbers.Put(number)
	return number.(int)
}

func unpin() {}

func increment(word *atomic.Int64) { word.Add(1) }

func set(word *atomic.Int64, value int64) { word.Store(value) }
