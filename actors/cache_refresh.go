package actors

import "time"

// A failed refresh is tried again after firstBackoff, and then after twice as
// long each time, up to lastBackoff. RefreshAfter widens the range if it lies outside.
const (
	firstBackoff = time.Second
	lastBackoff  = time.Minute
)

// claimRefresh reports true to one reader of a record that is due for a reload.
// Later readers take the hit path until the reload fails.
func (r *record[K, V]) claimRefresh(now int64) bool {
	more := r.extras
	due, maxAge := more.dueAge.Load(), int64(more.maxAge)
	return now-r.created >= due && due < maxAge && more.notFound == nil && more.dueAge.CompareAndSwap(due, maxAge)
}

func (k *cacheKey[K, V]) onRefresh(g *get[K, V]) {
	current, _ := k.cache.records.Load(k.self.Key())
	if current != g.stale || k.run != nil {
		g.ticket.pass()
		k.postponeRefresh(g.stale)
		return
	}
	k.cache.counters.Refreshes.Add(1)
	k.start(g)
}

// postponeRefresh makes the record due again later. That does no harm to one
// that has been replaced.
func (k *cacheKey[K, V]) postponeRefresh(r *record[K, V]) {
	if r == nil {
		return
	}
	interval := k.cache.config.RefreshAfter
	wait, longest := min(firstBackoff, interval), max(lastBackoff, interval)
	for range r.extras.failedRefreshes {
		if wait > longest/2 {
			wait = longest
			break
		}
		wait *= 2
	}
	r.extras.failedRefreshes++
	r.extras.dueAge.Store(min(int64(r.extras.maxAge), k.cache.env.Now()-r.created+int64(wait)))
}
