package filter

import (
	"slices"
	"sort"
)

const (
	// A timeline goes back at least eight caches' worth of insertions.
	momentsPerCache = 32
	maxMoments      = 16 * momentsPerCache
)

// timeline converts the clock time of a hit into the policy's own time, which
// counts insertions. A policy that polls finds a hit long after it happened.
type timeline struct{ moments []moment }

type moment struct {
	insertions uint32
	clock      int64
}

// note is told of each insertion, and keeps a sample of them.
func (t *timeline) note(e *Entry, now uint32, entries int) {
	var last moment
	if len(t.moments) > 0 {
		last = t.moments[len(t.moments)-1]
	}
	if now-last.insertions <= uint32(entries/momentsPerCache) {
		return
	}
	if len(t.moments) == maxMoments {
		t.moments = slices.Delete(t.moments, 0, maxMoments/2)
	}
	t.moments = append(t.moments, moment{now, max(e.lastHit(), last.clock)})
}

// after returns the first known time that is later than the clock's, or else now.
func (t *timeline) after(clock int64, now uint32) uint32 {
	if i := t.firstPast(clock); i < len(t.moments) {
		return t.moments[i].insertions
	}
	return now
}

// before returns the last known time that is earlier than the clock's, if that
// is later than since, and otherwise since.
func (t *timeline) before(clock int64, since uint32) uint32 {
	if i := t.firstPast(clock - 1); i > 0 && int32(t.moments[i-1].insertions-since) > 0 {
		return t.moments[i-1].insertions
	}
	return since
}

func (t *timeline) firstPast(clock int64) int {
	return sort.Search(len(t.moments), func(i int) bool { return t.moments[i].clock > clock })
}
