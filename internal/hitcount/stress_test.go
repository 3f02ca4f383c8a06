package hitcount

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
)

// With far more processors than cores, the system stops threads between any two
// instructions. Changing their number moves the goroutines that were on them.
func TestNoHitIsLostOnFarMoreProcessorsThanCores(t *testing.T) {
	const processors, readers, hits = 64, 128, 5000
	defer func(usual int, shared bool) { stripes, stripesAreShared, spare.columns = usual, shared, nil }(stripes, stripesAreShared)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, shared := range []bool{false, true} {
		runtime.GOMAXPROCS(processors)
		stripes, stripesAreShared, spare.columns = maxStripes, shared, nil
		var record Marks
		var finished atomic.Int64
		total := New()
		var reading sync.WaitGroup
		for range readers {
			reading.Go(func() {
				defer finished.Add(1)
				for i := range hits {
					if record.Hit(1, &total); i%500 == 0 {
						runtime.Gosched()
					}
				}
			})
		}
		for round, seen := 0, int64(0); finished.Load() < readers; round++ {
			count := record.Count()
			if count < seen {
				t.Errorf("the count fell from %d to %d", seen, count)
			}
			seen = count
			runtime.GOMAXPROCS(processors/2 + round%3*processors/2)
			runtime.GC()
		}
		reading.Wait()
		if record.Count() != readers*hits || total.Sum() != readers*hits {
			t.Errorf("the record has %d hits and the total %d, of %d", record.Count(), total.Sum(), readers*hits)
		}
	}
}
