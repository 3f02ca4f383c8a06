package hitcount

import (
	"runtime"
	"sync"
	"testing"
	"time"
)

func TestHotRecordsKeepExactAndSeparateMarks(t *testing.T) {
	defer func(usual int, shared bool) { stripes, stripesAreShared, spare.columns = usual, shared, nil }(stripes, stripesAreShared)
	// Two of the processors have no stripe of their own.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(6))
	for _, shared := range []bool{false, true} {
		stripes, stripesAreShared, spare.columns = 4, shared, nil
		const readers, hits = 8, 3000
		records, total := make([]Marks, 20), New()
		var reading sync.WaitGroup
		for range readers {
			reading.Go(func() {
				for range hits {
					for i := range records {
						records[i].Hit(int64(i), &total)
					}
				}
			})
		}
		reading.Wait()
		for i := range records {
			m, last := &records[i], int64(1000+i)
			if m.Hit(last, &total); m.striped.Load() == nil || m.Count() != readers*hits+1 || m.Last() != last {
				t.Errorf("record %d: striped %v, %d hits, the last at %d", i, m.striped.Load() != nil, m.Count(), m.Last())
			}
			if m.IdleFor(10, last+9) || !m.IdleFor(10, last+10) {
				t.Errorf("record %d is not idle exactly from its limit", i)
			}
			if m.Watch(); !m.Hit(last, &total) || m.Hit(last, &total) {
				t.Errorf("record %d does not report just the next hit", i)
			}
		}
	}
}

func TestRecordThatIsSeldomReadStaysSmall(t *testing.T) {
	var m Marks
	for i := range int64(1000) {
		m.Mark(i * int64(time.Second))
	}
	if m.striped.Load() != nil {
		t.Error("the record has stripes")
	}
}
