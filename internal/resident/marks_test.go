package resident

import (
	"sync"
	"testing"
	"time"
)

func TestHotRecordsKeepExactAndSeparateMarks(t *testing.T) {
	defer func(usual int) { stripes, spare.columns = usual, nil }(stripes)
	stripes, spare.columns = 4, nil
	records := make([]Marks, 10)
	var readers sync.WaitGroup
	for stripe := range stripes {
		readers.Go(func() {
			for now := range int64(1000) {
				for i := range records {
					records[i].Hit(now+int64(i), stripe)
				}
			}
		})
	}
	readers.Wait()
	for i := range records {
		m, last := &records[i], int64(999+i)
		if m.striped.Load() == nil || m.Count() != 4000 || m.Last() != last {
			t.Errorf("record %d: striped %v, %d hits, the last at %d", i, m.striped.Load() != nil, m.Count(), m.Last())
		}
		if m.IdleFor(10, last+9) || !m.IdleFor(10, last+10) {
			t.Errorf("record %d is not idle exactly from its limit", i)
		}
		if m.Watch(); !m.Hit(last, 1) || m.Hit(last, 2) {
			t.Errorf("record %d does not report just the next hit", i)
		}
	}
}

func TestRecordThatIsSeldomReadStaysSmall(t *testing.T) {
	var m Marks
	for i := range int64(1000) {
		m.Hit(i*int64(time.Second), 0)
	}
	if m.striped.Load() != nil {
		t.Error("the record has stripes")
	}
}
