package cache

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

const (
	// flushCheckInterval is how soon a shorter idle limit from PerEntry is noticed.
	flushCheckInterval = 250 * time.Millisecond
	// The first prune comes early, for processes that do not live long.
	firstPrune    = time.Second
	pruneInterval = time.Minute
)

func (d *storeTier[K]) startUpkeep() {
	env, name := d.cache.env, d.cache.config.Name
	d.hits.flushing = make(chan struct{}, 1)
	d.hits.shortestIdle.Store(engine.Never)
	d.hits.noteIdleLimit(d.cache.config.Limits.MaxIdle)

	flushedAt := env.Now()
	env.Repeat(name, minFlushInterval, func() time.Duration {
		interval := d.hits.interval()
		if now := env.Now(); now-flushedAt >= int64(interval) {
			flushedAt = now
			// The table logs a failure, and the hits stay pending.
			if d.flushHits(context.Background()) != nil {
				return flushCheckInterval
			}
		}
		return min(interval, flushCheckInterval)
	})
	env.Repeat(name, firstPrune, func() time.Duration {
		if d.flushHits(context.Background()) == nil {
			_, _ = d.table.Prune(env.Lifetime, func() bool { return d.pauses.Load() == 0 })
		}
		return pruneInterval
	})
}

// PauseMaintenance stops the pruning of the store until resume is called. The
// last resume maintains the cache once.
func (c *Core[K]) PauseMaintenance() (resume func(context.Context) error) {
	if c.tier == nil {
		return c.Maintain
	}
	c.tier.pauses.Add(1)
	var resumed atomic.Bool
	return func(ctx context.Context) error {
		if resumed.Swap(true) || c.tier.pauses.Add(-1) > 0 {
			return nil
		}
		return c.Maintain(ctx)
	}
}

// maintain writes the hits first, since they may keep an entry from being pruned.
func (d *storeTier[K]) maintain(ctx context.Context) error {
	if err := d.flushHits(ctx); err != nil {
		return err
	}
	if err := d.trim(ctx); err != nil {
		return err
	}
	_, err := d.table.Prune(ctx, func() bool { return true })
	return err
}
