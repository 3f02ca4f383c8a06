package cache

import (
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

// A failed refresh is tried again after firstBackoff, and then after twice as
// long each time, up to lastBackoff. RefreshAfter widens the range if it lies outside.
const (
	firstBackoff = time.Second
	lastBackoff  = time.Minute
)

// claimRefresh reports true to one reader of a record that is due for a reload.
// Later readers take the hit path until the reload fails.
func (r *record[K]) claimRefresh(now int64) bool {
	more := r.terms
	due, maxAge := more.dueAge.Load(), int64(more.maxAge)
	return now-r.created >= due && due < maxAge && more.notFound == nil && more.dueAge.CompareAndSwap(due, maxAge)
}

func (k *cacheKey[K]) onRefresh(g *get[K]) {
	current := k.cache.records.get(k.self.Key())
	// A stored value needs its refresh even if it has found no room in memory.
	if onlyStored := current == nil && g.due.saved(); current != g.due && !onlyStored || k.run != nil {
		g.ticket.pass()
		k.postponeRefresh(g.due)
		return
	}
	if k.cache.barred(g.ctx, k.self.Key()) != nil || k.cache.queueIsFull() {
		g.ticket.pass()
		k.deferRefresh(g.due)
		return
	}
	k.cache.counters.Refreshes.Add(1)
	k.start(g)
}

// refreshIfDue follows a run that took its record from the store. GetMany does this for its own.
func (k *cacheKey[K]) refreshIfDue(r *run[K]) {
	if c, turn := k.cache, r.turn; turn.ticket == nil && turn.due == nil && !c.env.Closing() && r.record.claimRefresh(c.env.Now()) {
		k.onRefresh(&get[K]{ctx: turn.ctx, Source: turn.Source, due: r.record})
	}
}

// postponeRefresh makes the record due again later. That does no harm to one
// that has been replaced.
func (k *cacheKey[K]) postponeRefresh(r *record[K]) {
	if r == nil {
		return
	}
	interval := k.cache.config.RefreshAfter
	k.cache.makeDue(r, doubled(min(firstBackoff, interval), r.terms.failedRefreshes, max(lastBackoff, interval)))
	r.terms.failedRefreshes++
}

// deferRefresh is postponeRefresh for one that was not tried, so the wait does not grow.
func (k *cacheKey[K]) deferRefresh(r *record[K]) {
	if r != nil {
		k.cache.makeDue(r, min(firstBackoff, k.cache.config.RefreshAfter))
	}
}

func (c *Core[K]) makeDue(r *record[K], wait time.Duration) {
	r.terms.dueAge.Store(min(int64(r.terms.maxAge), engine.After(c.env.Now()-r.created, wait)))
}
