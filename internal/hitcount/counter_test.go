package hitcount

import (
	"runtime"
	"sync"
	"testing"
)

func TestCountIsExactAlsoAfterProcessorsAreAdded(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	counter := New()
	runtime.GOMAXPROCS(6)
	var raisers sync.WaitGroup
	for range 12 {
		raisers.Go(func() {
			for range 100_000 {
				counter.raise(pin())
				unpin()
			}
			counter.Sum()
		})
	}
	raisers.Wait()
	if sum := counter.Sum(); sum != 1_200_000 {
		t.Errorf("sum = %d, want 1200000", sum)
	}
}
