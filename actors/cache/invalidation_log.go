package cache

import (
	"hash/maphash"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// unaffected is the number of an invalidation that never came.
	unaffected = math.MaxInt64
	// logSpan is how many invalidations the log remembers at least. It holds twice as many at most.
	logSpan = 20_000
)

// validity places a run or a write among its cache's invalidations, which are numbered from 1.
type validity struct {
	// since is the number of the last invalidation before it began.
	since int64
	// outdatedAt is the number of the first one since that named its key, or zero.
	outdatedAt int64
}

func (v *validity) outdate(number int64) {
	if v.outdatedAt == 0 {
		v.outdatedAt = number
	}
}

// invalidationLog remembers the invalidations that cover many keys, once for all
// runs. A run learns its tags only at its end, and then looks them up here.
type invalidationLog struct {
	seed maphash.Seed
	// count is the number of the last invalidation, and logged that of the last in the log.
	count, logged atomic.Int64

	mu sync.Mutex
	// The maps have ascending numbers by the hash of their tag. A collision only costs a load.
	newer, older map[uint64][]int64
	newerSize    int
	// olderEnd is the last number in older, and forgottenEnd the last that was dropped.
	olderEnd, forgottenEnd int64
}

func (l *invalidationLog) begin() validity { return validity{since: l.count.Load()} }

// add logs an invalidation of the tag. The empty tag covers every result.
func (l *invalidationLog) add(tag string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.newerSize == logSpan {
		l.forgottenEnd, l.olderEnd = l.olderEnd, l.logged.Load()
		l.older, l.newer, l.newerSize = l.newer, nil, 0
	}
	if l.newer == nil {
		l.newer = map[uint64][]int64{}
	}
	hash, number := maphash.String(l.seed, tag), l.count.Add(1)
	l.newer[hash] = append(l.newer[hash], number)
	l.newerSize++
	l.logged.Store(number)
}

// emptyIf frees the log if nothing is running. Whatever begins after that check can
// only need entries that come after it.
func (l *invalidationLog) emptyIf(nothingRuns func() bool) {
	last := l.logged.Load()
	if !nothingRuns() {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.logged.Load() == last {
		// A worker that was cancelled may still bring a result.
		l.newer, l.older, l.newerSize, l.olderEnd, l.forgottenEnd = nil, nil, 0, last, last
	}
}

// firstOn returns the number of the first invalidation that covers a result with the
// tags, or unaffected. One that the log has forgotten counts as covering it.
func (l *invalidationLog) firstOn(v validity, tags []string) int64 {
	first := int64(unaffected)
	if v.outdatedAt != 0 {
		first = v.outdatedAt
	}
	if l.logged.Load() <= v.since {
		return first
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if v.since < l.forgottenEnd {
		return v.since + 1
	}
	first = min(first, l.firstAfter(v.since, ""))
	for _, tag := range tags {
		first = min(first, l.firstAfter(v.since, tag))
	}
	return first
}

func (l *invalidationLog) firstAfter(since int64, tag string) int64 {
	hash := maphash.String(l.seed, tag)
	for _, numbers := range [][]int64{l.older[hash], l.newer[hash]} {
		if i, _ := slices.BinarySearch(numbers, since+1); i < len(numbers) {
			return numbers[i]
		}
	}
	return unaffected
}
