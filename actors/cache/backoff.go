package cache

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/actors/cache/internal/upstream"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/supervisor"
)

// maxSetbacks is how many failing keys a cache remembers. Further keys get no backoff.
const maxSetbacks = 100_000

// setback is what a sleeping key remembers of its failures in a row. Only its deadline changes.
type setback[K comparable] struct {
	refusal  error
	failures int32
	// until is when the key may be loaded again, and forgetAt when its failures no longer count.
	until, forgetAt int64
	// pardons is the cache's number of them at the failure.
	pardons  int64
	deadline supervisor.Deadline[K]
}

type setbacks[K comparable] struct {
	// byKey is nil without ErrorBackoff.
	byKey         *xsync.Map[K, *setback[K]]
	count, clears atomic.Int64
}

// pardons counts the events after which every key may be tried again at once.
func (c *Core[K]) pardons() int64 { return c.setbacks.clears.Load() + c.breaker.Recoveries() }

func (c *Core[K]) setbackOf(key K) *setback[K] {
	if c.setbacks.byKey == nil {
		return nil
	}
	s, _ := c.setbacks.byKey.Load(key)
	return s
}

// barred returns why the key must not be loaded now, or nil.
func (c *Core[K]) barred(ctx context.Context, key K) error {
	if s := c.setbackOf(key); s != nil && c.env.Now() < s.until && s.pardons == c.pardons() {
		return s.refusal
	}
	if c.counters.Abandoned.Load() >= maxAbandoned {
		return errAbandoned
	}
	if !c.breaker.Open() {
		return nil
	}
	return c.breaker.Check(ctx, c.keys.Hash(key))
}

// backOff bars the key after a failure, and reports whether it has.
func (k *cacheKey[K]) backOff(cause error) bool {
	c, key := k.cache, k.self.Key()
	last := c.setbackOf(key)
	if c.setbacks.byKey == nil || last == nil && c.setbacks.count.Load() >= maxSetbacks {
		return false
	}
	s := &setback[K]{refusal: upstream.Refusal("the key is not loaded yet, as its last load failed (ErrorBackoff)", cause), pardons: c.pardons()}
	if last != nil {
		s.failures = last.failures + 1
	}
	longest := max(lastBackoff, c.config.ErrorBackoff)
	s.until = engine.After(c.env.Now(), doubled(c.config.ErrorBackoff, s.failures, longest))
	s.forgetAt, s.deadline.Key = engine.After(s.until, longest), key
	k.forgetSetback()
	c.setbacks.byKey.Store(key, s)
	c.setbacks.count.Add(1)
	c.keys.Schedule(&s.deadline, s.forgetAt)
	return true
}

func (k *cacheKey[K]) forgetSetback() {
	c := k.cache
	if s := c.setbackOf(k.self.Key()); s != nil {
		c.setbacks.byKey.Delete(k.self.Key())
		c.setbacks.count.Add(-1)
		c.keys.Cancel(&s.deadline)
	}
}

// doubled returns the wait after it has doubled that many times, up to longest.
func doubled(wait time.Duration, times int32, longest time.Duration) time.Duration {
	for range times {
		if wait > longest/2 {
			return longest
		}
		wait *= 2
	}
	return wait
}

// spareUpstream answers a get whose key must not be loaded now, and reports whether it has.
// With a store and no stale value, a run must still look there.
func (k *cacheKey[K]) spareUpstream(g *get[K]) bool {
	c := k.cache
	err := errQueueFull
	if !c.queueIsFull() {
		if err = c.barred(g.ctx, k.self.Key()); err == nil {
			return false
		}
	}
	old := k.standIn(nil)
	if old == nil && c.tier != nil && !errors.Is(err, errQueueFull) {
		return false
	}
	if c.counters.Refused.Add(1); old != nil {
		c.serveStale(g, old)
	} else {
		g.Refuse(err)
	}
	return true
}
