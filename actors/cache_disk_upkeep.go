package actors

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/store"
)

const (
	// Hits are written four times within the shortest idle limit, inside these bounds.
	minFlushInterval = 10 * time.Millisecond
	maxFlushInterval = 5 * time.Second
	// flushCheckInterval is how soon a shorter idle limit from PerEntry is noticed.
	flushCheckInterval = 250 * time.Millisecond
	hitsPerCall        = 1000
	// maxPendingHits bounds the hits kept for entries that have left memory.
	maxPendingHits = 100_000

	// The first prune comes early, for processes that do not live long.
	firstPrune    = time.Second
	pruneInterval = time.Minute
)

type pendingHits struct {
	key         []byte
	count, last int64
}

// upkeep is the state of a cache's background work on its store.
type upkeep struct {
	shortestIdle atomic.Int64
	pauses       atomic.Int64
	// flushing is a lock whose wait can end with a context.
	flushing chan struct{}

	mu      sync.Mutex
	pending []pendingHits
}

func (u *upkeep) noteIdleLimit(limit time.Duration) {
	for known := u.shortestIdle.Load(); limit > 0 && int64(limit) < known; known = u.shortestIdle.Load() {
		u.shortestIdle.CompareAndSwap(known, int64(limit))
	}
}

func (u *upkeep) keep(hits ...pendingHits) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.pending = append(u.pending, hits[:min(len(hits), maxPendingHits-len(u.pending))]...)
}

func (u *upkeep) take() (hits []pendingHits) {
	u.mu.Lock()
	defer u.mu.Unlock()
	hits, u.pending = u.pending, nil
	return hits
}

func (d *disk[K, V]) startUpkeep() {
	env, name := d.cache.env, d.cache.config.Name
	d.upkeep.flushing = make(chan struct{}, 1)
	d.upkeep.shortestIdle.Store(host.Never)
	d.upkeep.noteIdleLimit(d.cache.config.Limits.MaxIdle)

	flushedAt := env.Now()
	env.Repeat(name, minFlushInterval, func() time.Duration {
		interval := min(max(time.Duration(d.upkeep.shortestIdle.Load())/4, minFlushInterval), maxFlushInterval)
		if now := env.Now(); now-flushedAt >= int64(interval) {
			flushedAt = now
			// The table logs a failure, and the hits stay pending.
			_ = d.flushHits(context.Background())
		}
		return min(interval, flushCheckInterval)
	})
	env.Repeat(name, firstPrune, func() time.Duration {
		if d.flushHits(context.Background()) == nil {
			_, _ = d.table.Prune(env.Lifetime, func() bool { return d.upkeep.pauses.Load() == 0 })
		}
		return pruneInterval
	})
}

// PauseMaintenance stops the pruning of the store until resume is called. The
// last resume maintains the cache once.
func (c *Cache[K, V]) PauseMaintenance() (resume func(context.Context) error) {
	if c.disk == nil {
		return c.Maintain
	}
	pauses := &c.disk.upkeep.pauses
	pauses.Add(1)
	var resumed atomic.Bool
	return func(ctx context.Context) error {
		if resumed.Swap(true) || pauses.Add(-1) > 0 {
			return nil
		}
		return c.Maintain(ctx)
	}
}

// maintain writes the hits first, since they may keep an entry from being pruned.
func (d *disk[K, V]) maintain(ctx context.Context) error {
	if err := d.flushHits(ctx); err != nil {
		return err
	}
	_, err := d.table.Prune(ctx, func() bool { return true })
	return err
}

func (r *record[K, V]) unflushedHits() (hits pendingHits, found bool) {
	if !r.saved() {
		return hits, false
	}
	onDisk, total := r.extras.disk, r.marks.Count()
	flushed := onDisk.flushed.Load()
	found = total > flushed && onDisk.flushed.CompareAndSwap(flushed, total)
	return pendingHits{onDisk.key, total - flushed, r.marks.LastHit.Load()}, found
}

// keepHits saves the last hits of a record that leaves memory. It accepts a nil disk.
func (d *disk[K, V]) keepHits(r *record[K, V]) {
	if hits, found := r.unflushedHits(); found {
		d.upkeep.keep(hits)
	}
}

func (d *disk[K, V]) flushHits(ctx context.Context) error {
	select {
	case d.upkeep.flushing <- struct{}{}:
		defer func() { <-d.upkeep.flushing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	pending := d.upkeep.take()
	for r := range d.cache.tagged("") {
		if hits, found := r.unflushedHits(); found {
			pending = append(pending, hits)
		}
	}
	var err error
	for chunk := range slices.Chunk(pending, hitsPerCall) {
		if err == nil {
			err = d.touch(ctx, chunk)
		}
		if err != nil {
			d.upkeep.keep(chunk...)
		}
	}
	return err
}

func (d *disk[K, V]) touch(ctx context.Context, pending []pendingHits) error {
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
