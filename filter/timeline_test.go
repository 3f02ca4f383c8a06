package filter

import "testing"

func TestTimelineBracketsAHit(t *testing.T) {
	const entries, insertions, step = 10 * momentsPerCache, 20_000, 11
	// The count of insertions wraps on the way.
	const first = uint32(1<<32 - insertions + 500)
	var line timeline
	e := &Entry{record: &rigRecord{}}
	for i := range uint32(insertions) {
		e.record.Marks().Begin(10 * int64(i))
		line.note(e, first+i, entries)
	}
	if len(line.moments) > maxMoments {
		t.Fatalf("%d moments", len(line.moments))
	}
	now := first
	now += insertions
	for ago := uint32(1); ago < 8*entries; ago++ {
		clock := 10*int64(insertions-ago) + 5
		early, late := now-line.before(clock, first), now-line.after(clock, now)
		if early < ago || late >= ago || early-late > step {
			t.Fatalf("a hit %d insertions ago is put %d to %d ago", ago, late, early)
		}
	}
}
