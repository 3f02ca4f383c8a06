package actors

import (
	"context"
	"iter"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/resident"
	"github.com/keyactor/keyactor/messages"
)

// beforePublishing does a worker's last duties: it lets the filter actor catch
// up, and returns the record's size if anyone wants it.
func (c *Cache[K, V]) beforePublishing(ctx context.Context, r *record[K, V]) (size int64) {
	if c.filter != nil {
		c.filter.Await(ctx)
	}
	if !c.config.Measured && c.wants(messages.KindStored) {
		return c.config.Size(r.deadline.Key, r.value)
	}
	return r.extras.size
}

// publish puts the record in place of its key's old one. Only the key's actor calls it.
func (c *Cache[K, V]) publish(r *record[K, V], took time.Duration, size int64) {
	key, more := r.deadline.Key, r.extras
	end := r.end()
	tooLarge := c.config.Capacity.Bytes > 0 && more.size > c.config.Capacity.Bytes
	if tooLarge || end <= r.marks.Last() {
		c.drop(key, messages.CauseReplaced)
		c.discard(r)
		if tooLarge {
			c.reportRejection(r)
		}
		return
	}
	c.safeAge.lowerTo(min(more.dueAge.Load(), int64(more.maxIdle)))
	// All that eviction undoes comes before the record can be seen.
	c.tags.add(more.tags, r)
	if more.size != 0 {
		c.counters.Bytes.Add(more.size)
	}
	if end != host.Never {
		c.keys.Schedule(&r.deadline, end)
	}
	var old *record[K, V]
	c.records.Compute(key, func(current *record[K, V], exists bool) (*record[K, V], xsync.ComputeOp) {
		if old = current; exists {
			r.entry = current.entry
			return r, xsync.UpdateOp
		}
		c.entries.Add(1)
		if c.filter != nil {
			r.entry = &filter.Entry{}
		}
		return r, xsync.UpdateOp
	})
	if old != nil {
		c.release(old, messages.CauseReplaced)
	}
	if c.wants(messages.KindStored) && more.notFound == nil {
		c.env.Events.Publish(&messages.Stored{Cache: c.config.Name, Key: r.Key(), Duration: took, Size: size})
	}
	if c.filter != nil {
		c.filter.Added(r.entry, c.factsOf(r))
	}
}

// drop removes the key's record, and reports whether that held a live value.
// Only the key's actor calls it.
func (c *Cache[K, V]) drop(key K, cause messages.Cause) bool {
	r, ok := c.records.LoadAndDelete(key)
	if !ok {
		return false
	}
	c.entries.Add(-1)
	live := c.release(r, cause)
	if c.filter != nil {
		c.filter.Removed(r.entry)
	}
	return live
}

// release accounts for a record that has left the map, and reports whether it held a live value.
func (c *Cache[K, V]) release(r *record[K, V], cause messages.Cause) bool {
	c.unindex(r)
	if cause != messages.CauseEvicted && c.env.Now() >= r.end() {
		cause = messages.CauseExpired
	}
	switch cause {
	case messages.CauseExpired:
		c.counters.Expirations.Add(1)
		c.disk.keepHits(r)
	case messages.CauseEvicted:
		c.counters.Evictions.Add(1)
		c.disk.keepHits(r)
	}
	if r.extras.notFound != nil {
		return false
	}
	if c.wants(messages.KindRemoved) {
		c.env.Events.Publish(&messages.Removed{Cache: c.config.Name, Key: r.Key(), Cause: cause})
	}
	return cause != messages.CauseExpired
}

func (c *Cache[K, V]) unindex(r *record[K, V]) {
	more := r.extras
	if more.maxAge != host.Never || more.maxIdle != host.Never {
		c.keys.Cancel(&r.deadline)
	}
	c.tags.remove(more.tags, r)
	if more.size != 0 {
		c.counters.Bytes.Add(-more.size)
	}
	more.disk.untie()
	c.discard(r)
}

// discard gives up a record that is not in the map. It accepts nil.
func (c *Cache[K, V]) discard(r *record[K, V]) {
	if c.config.Dropped != nil && r != nil && r.extras.notFound == nil {
		c.config.Dropped(r.value)
	}
}

func (c *Cache[K, V]) reportRejection(r *record[K, V]) {
	c.counters.Rejections.Add(1)
	c.disk.keepHits(r)
	if c.wants(messages.KindNotAdmitted) {
		c.env.Events.Publish(&messages.NotAdmitted{Cache: c.config.Name, Key: r.Key()})
	}
}

func (c *Cache[K, V]) factsOf(r *record[K, V]) resident.Facts {
	return resident.Facts{Record: r, Hash: c.keys.Hash(r.deadline.Key), Size: r.extras.size, Permanent: r.extras.permanent}
}

// residents is the filter actor's view of a cache.
type residents[K comparable, V any] struct{ cache *Cache[K, V] }

func (v residents[K, V]) Residents() iter.Seq2[*filter.Entry, resident.Facts] {
	return func(yield func(*filter.Entry, resident.Facts) bool) {
		v.cache.records.Range(func(_ K, r *record[K, V]) bool { return yield(r.entry, v.cache.factsOf(r)) })
	}
}

// Evict is the one change to the map that no key actor makes: a compare-and-swap.
func (v residents[K, V]) Evict(victim resident.Record, wasAdmitted bool) {
	c, r := v.cache, victim.(*record[K, V])
	swapped := false
	c.records.Compute(r.deadline.Key, func(current *record[K, V], _ bool) (*record[K, V], xsync.ComputeOp) {
		if swapped = current == r; swapped {
			c.entries.Add(-1)
			return nil, xsync.DeleteOp
		}
		return current, xsync.CancelOp
	})
	switch {
	case !swapped:
	case wasAdmitted:
		c.release(r, messages.CauseEvicted)
	default:
		c.unindex(r)
		c.reportRejection(r)
	}
}
