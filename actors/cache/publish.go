package cache

import (
	"cmp"
	"context"
	"time"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/hitcount"
	"github.com/keyactor/keyactor/messages"
)

// beforePublishing does a worker's last duties: it lets the filter actor catch
// up, and returns the record's size if anyone wants it.
func (c *Core[K]) beforePublishing(ctx context.Context, r *record[K]) (size int64) {
	if c.filter != nil {
		c.filter.Await(ctx)
	}
	c.removals.awaitRoom(ctx)
	if !c.config.Measured && c.wants(messages.KindStored) {
		return c.config.Size(r.deadline.Key, r)
	}
	return r.terms.size
}

// publish puts the record in place of its key's old one. Only the key's actor calls it.
func (c *Core[K]) publish(r *record[K], took time.Duration, size int64) {
	key, more := r.deadline.Key, r.terms
	end := c.keptUntil(r)
	tooLarge := c.config.Capacity.Bytes > 0 && more.size > c.config.Capacity.Bytes
	if tooLarge || end <= r.marks.Last() {
		c.drop(key, messages.CauseReplaced)
		if tooLarge {
			c.discard(r, messages.CauseEvicted)
			c.reportRejection(r)
		} else {
			c.discard(r, messages.CauseExpired)
		}
		return
	}
	c.safeAge.lowerTo(min(more.dueAge.Load(), int64(more.maxIdle)))
	if more.cost != 0 && !c.followsHits.Load() {
		c.followsHits.Store(true)
	}
	// All that eviction undoes comes before the record can be seen.
	c.tags.add(more.tags, r)
	if more.size != 0 {
		c.counters.Bytes.Add(more.size)
	}
	if end != engine.Never {
		c.keys.Schedule(&r.deadline, end)
	}
	old := c.records.put(r, func(old *record[K]) {
		if old != nil {
			r.entry = old.entry
		} else if c.filter != nil {
			r.entry = &filter.Entry{}
		}
	})
	if old != nil {
		c.release(old, messages.CauseReplaced)
	}
	if c.wants(messages.KindStored) && more.notFound == nil {
		c.env.Events.Publish(&messages.Stored{Cache: c.config.Name, Key: c.keyOf(r), Duration: took, Size: size})
	}
	if c.filter != nil {
		facts := c.factsOf(r)
		facts.Cost = cmp.Or(facts.Cost, took.Seconds())
		c.filter.Added(r.entry, facts)
	}
}

// drop removes the key's record, and reports whether that held a live value.
// Only the key's actor calls it.
func (c *Core[K]) drop(key K, cause messages.Cause) bool {
	r := c.records.remove(key, nil)
	if r == nil {
		return false
	}
	live := c.release(r, cause)
	if c.filter != nil {
		c.filter.Removed(r.entry)
	}
	return live
}

// release accounts for a record that has left the index, and reports whether it held a live value.
func (c *Core[K]) release(r *record[K], cause messages.Cause) bool {
	if cause != messages.CauseEvicted && c.env.Now() >= c.keptUntil(r) {
		cause = messages.CauseExpired
	}
	c.unindex(r, cause)
	switch cause {
	case messages.CauseExpired:
		c.counters.Expirations.Add(1)
		c.tier.keepHits(r)
	case messages.CauseEvicted:
		c.counters.Evictions.Add(1)
		c.tier.keepHits(r)
	}
	if r.terms.notFound != nil {
		return false
	}
	if c.wants(messages.KindRemoved) {
		c.env.Events.Publish(&messages.Removed{Cache: c.config.Name, Key: c.keyOf(r), Cause: cause})
	}
	return cause != messages.CauseExpired
}

func (c *Core[K]) unindex(r *record[K], cause messages.Cause) {
	more := r.terms
	if more.maxAge != engine.Never || more.maxIdle != engine.Never {
		c.keys.Cancel(&r.deadline)
	}
	c.tags.remove(more.tags, r)
	if more.size != 0 {
		c.counters.Bytes.Add(-more.size)
	}
	more.stored.untie()
	c.discard(r, cause)
}

func (c *Core[K]) reportRejection(r *record[K]) {
	c.counters.Rejections.Add(1)
	c.tier.keepHits(r)
	if c.wants(messages.KindNotAdmitted) {
		c.env.Events.Publish(&messages.NotAdmitted{Cache: c.config.Name, Key: c.keyOf(r)})
	}
}

func (c *Core[K]) factsOf(r *record[K]) filter.Facts {
	return filter.Facts{Record: c.values.whole(r), Permanent: r.terms.permanent, Cost: r.terms.cost}
}

// residents lists the published records for the filter actor.
func (c *Core[K]) residents(yield func(*filter.Entry, filter.Facts) bool) {
	c.records.all(func(r *record[K]) bool { return yield(r.entry, c.factsOf(r)) })
}

// evict is the one change to the index that no key actor makes: a compare-and-swap.
func (c *Core[K]) evict(victim hitcount.Record, wasAdmitted bool) {
	r := victim.(whole[K]).head()
	switch {
	case c.records.remove(r.deadline.Key, r) == nil:
	case wasAdmitted:
		c.release(r, messages.CauseEvicted)
	default:
		c.unindex(r, messages.CauseEvicted)
		c.reportRejection(r)
	}
}
