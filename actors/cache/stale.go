package cache

import (
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// foundStale has a stale record that a worker has met in the store.
type foundStale[K comparable] struct {
	// by is the run or the batch.
	by     *worker
	record *record[K]
}

// keptUntil returns when the record leaves memory unless it is read again.
func (c *Core[K]) keptUntil(r *record[K]) int64 {
	if c.config.StaleFor == 0 || r.terms.notFound != nil || r.terms.maxAge <= 0 {
		return r.end()
	}
	return min(engine.After(r.ageEnd(), c.config.StaleFor), r.idleEnd())
}

// mayStandIn reports whether the record is a value that may be given in place of a failure. It accepts nil.
func (c *Core[K]) mayStandIn(r *record[K], now int64) bool {
	return r != nil && c.config.StaleFor > 0 && r.terms.notFound == nil && now < c.keptUntil(r) && c.trusted(r, now)
}

// standIn returns the record that the key's callers get if the run fails or is slow, or nil.
// Every invalidation drops the record in memory, and is noted in the run's validity.
func (k *cacheKey[K]) standIn(r *run[K]) *record[K] {
	c := k.cache
	if c.config.StaleFor == 0 {
		return nil
	}
	old := c.records.get(k.self.Key())
	if old == nil && r != nil && r.spare != nil && c.invalidations.firstOn(r.validity, r.spare.terms.tags) == unaffected {
		old = r.spare
	}
	if now := c.env.Now(); !c.mayStandIn(old, now) || c.rejects(old, now) {
		return nil
	}
	return old
}

// keepSpare holds on to a stale record, which may be evicted while the run lasts. One that OnRemove has seen is of no use.
func (k *cacheKey[K]) keepSpare(old *record[K]) {
	if k.cache.config.OnRemove == nil {
		k.run.spare = old
	}
}

func (k *cacheKey[K]) onFoundStale(f *foundStale[K]) {
	c, r := k.cache, k.run
	if r == nil || r.carrier() != f.by || c.invalidations.firstOn(r.validity, f.record.terms.tags) != unaffected {
		c.discard(f.record, messages.CauseInvalidated)
		return
	}
	k.keepSpare(f.record)
	c.publish(f.record, 0, f.record.terms.size)
	if k.slow() {
		k.onSlow()
	}
}

// slow reports whether the run's callers should not wait for it if they can have a stale value.
// After an outage that holds for a run in the queue, since few loads start at first.
func (k *cacheKey[K]) slow() bool {
	c, r := k.cache, k.run
	if c.config.StaleFor == 0 {
		return false
	}
	queued := r.carrier().slot.Waiting() || r.batch != nil && !r.batch.departed.Load() && c.loads.Waiting() > 0
	return c.env.Now() >= r.slowAt() || queued && c.loads.Recovering()
}

func (k *cacheKey[K]) onSlow() {
	if k.answerStale(k.run, false) {
		k.run.awaited = true
	}
}

// answerStale gives the waiters the stand-in, and reports whether there is one. Until the run is over,
// the cache's own loaders wait on: they may have lent it their slots, and would run beside it.
func (k *cacheKey[K]) answerStale(r *run[K], over bool) bool {
	old := k.standIn(r)
	if old == nil {
		return false
	}
	for g := range k.waiters.All() {
		if over || !k.cache.loads.Holds(g.Caller) {
			k.waiters.Leave(&g.Place)
			k.cache.serveStale(g, old)
		}
	}
	return true
}

func (c *Core[K]) serveStale(g *get[K], old *record[K]) {
	now := c.env.Now()
	// A Set may have put a fresh value in the stale one's place.
	found := Found[K]{old, now >= old.ageEnd()}
	if found.Stale && !g.gone() {
		c.counters.StaleServes.Add(1)
	}
	// The read keeps the value from going idle, and from being evicted.
	c.noteRead(old, old.marks.Mark(now))
	g.Answer(found, nil)
}
