package cache

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/hitcount"
	"github.com/keyactor/keyactor/store"
)

const (
	// Hits are written four times within the shortest idle limit, inside these bounds.
	minFlushInterval = 10 * time.Millisecond
	maxFlushInterval = 5 * time.Second
	hitsPerCall      = 1000
	// maxPendingHits bounds the hits kept for entries that have left memory.
	maxPendingHits = 100_000
)

type pendingHits struct {
	key         []byte
	count, last int64
}

// hitLog knows which entries have hits that the store has not been told of, so
// that a flush costs in proportion to them and not to the cache.
type hitLog struct {
	// listed is a stack without a lock. A copy is on it once at most: only the
	// first hit after a Watch lists it, and only take watches it again.
	listed       atomic.Pointer[storedCopy]
	shortestIdle lowest
	// flushing is a lock whose wait can end with a context.
	flushing chan struct{}

	mu      sync.Mutex
	pending []pendingHits
}

func (l *hitLog) list(c *storedCopy) {
	for c.next = l.listed.Load(); !l.listed.CompareAndSwap(c.next, c); {
		c.next = l.listed.Load()
	}
}

func (l *hitLog) keep(hits ...pendingHits) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pending = append(l.pending, hits[:min(len(hits), maxPendingHits-len(l.pending))]...)
}

func (l *hitLog) take() []pendingHits {
	l.mu.Lock()
	taken := l.pending
	l.pending = nil
	l.mu.Unlock()
	for next := l.listed.Swap(nil); next != nil; {
		c := next
		next, c.next = c.next, nil
		if marks := c.marks.Load(); marks != nil {
			marks.Watch()
			if hits, found := c.unflushed(marks); found {
				taken = append(taken, hits)
			}
		}
	}
	return taken
}

func (l *hitLog) noteIdleLimit(limit time.Duration) {
	if limit > 0 {
		l.shortestIdle.lowerTo(int64(limit))
	}
}

// interval returns how long hits may wait.
func (l *hitLog) interval() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.pending) > maxPendingHits/4 {
		return minFlushInterval
	}
	return min(max(time.Duration(l.shortestIdle.Load())/4, minFlushInterval), maxFlushInterval)
}

func (c *storedCopy) unflushed(marks *hitcount.Marks) (pendingHits, bool) {
	for {
		flushed, total := c.flushed.Load(), marks.Count()
		if total == flushed || c.flushed.CompareAndSwap(flushed, total) {
			return pendingHits{c.key, total - flushed, marks.Last()}, total > flushed
		}
	}
}

// keepHits saves the last hits of a record that leaves memory. It accepts a nil tier.
func (d *storeTier[K]) keepHits(r *record[K]) {
	if !r.saved() {
		return
	}
	if hits, found := r.terms.stored.unflushed(&r.marks); found {
		d.hits.keep(hits)
	}
}

func (d *storeTier[K]) flushHits(ctx context.Context) (err error) {
	select {
	case d.hits.flushing <- struct{}{}:
		defer func() { <-d.hits.flushing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for chunk := range slices.Chunk(d.hits.take(), hitsPerCall) {
		if err == nil {
			err = d.touch(ctx, chunk)
		}
		if err != nil {
			d.hits.keep(chunk...)
		}
	}
	return err
}

func (d *storeTier[K]) touch(ctx context.Context, pending []pendingHits) error {
	if d.table.Hanging() {
		return d.table.Failed("touch", errors.New("the store does not answer"))
	}
	now := d.cache.env.Now()
	hits := make([]store.Hits, len(pending))
	for i, p := range pending {
		hits[i] = store.Hits{Key: p.key, Count: p.count, Ago: time.Duration(now - p.last)}
	}
	return d.table.Touch(ctx, hits)
}
