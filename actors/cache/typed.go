package cache

import (
	"context"
	"iter"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// Cache gives a [Core] the type of its values.
type Cache[K comparable, V any] struct{ Core Core[K] }

// New starts a cache's actors.
func New[K comparable, V any](env *engine.Env, config Config[K, V]) (*Cache[K, V], error) {
	c := &Cache[K, V]{}
	if err := c.Core.start(env, config.overRecords(), valuesOf[K, V]{}); err != nil {
		return nil, err
	}
	return c, nil
}

// Fresh is the hit path: no lock, no message, no allocation. It returns the
// value's address, or nil to say that Read must look closer.
func (c *Cache[K, V]) Fresh(key K) *V {
	core := &c.Core
	r := core.records.get(key)
	if r == nil {
		return nil
	}
	// The quick clock may be behind, so a deadline that is near is left to the exact one.
	now := core.clock.Now()
	latest := now + engine.QuickLag
	if latest-r.created >= core.safeAge.Load() && r.dueOrIdle(latest) && r.dueOrIdle(core.env.Now()) {
		return nil
	}
	if latest >= core.freshUntil.Load() || core.env.Closing() {
		return nil
	}
	if watched := r.marks.Hit(now, &core.hits); watched || core.followsHits.Load() || core.env.Events.Wants(messages.KindHit) {
		core.followHit(r, watched)
	}
	return &holderOf[V](r).value
}

// Peek returns the value in memory, and counts nothing.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	r := c.Core.peek(key)
	return valueOf[V](r), r != nil
}

// Value returns what a read has found.
func (c *Cache[K, V]) Value(found Found[K]) V { return valueOf[V](found.record) }

// EntryOf returns what a read has found, with its history.
func (c *Cache[K, V]) EntryOf(found Found[K]) Entry[K, V] {
	entry := typedEntry[V](c.Core.entryOf(found.record))
	entry.Stale = found.Stale
	return entry
}

// Get is [Core.Read] for a caller that needs only the value.
func (c *Cache[K, V]) Get(ctx context.Context, key K, load Load[K, V]) (V, error) {
	found, err := c.Core.Read(ctx, key, Source{Load: load})
	return c.Value(found), err
}

// TellGet is [Core.TellRead] for a caller that needs only the value.
func (c *Cache[K, V]) TellGet(ctx context.Context, key K, source Source, deliver func(V, error) bool) (leave func()) {
	return c.Core.TellRead(ctx, key, source, func(found Found[K], err error) bool { return deliver(c.Value(found), err) })
}

// GetMany returns the values that were found, with the first error if a key failed. A nil loadMany is the cache's own.
func (c *Cache[K, V]) GetMany(ctx context.Context, keys []K, loadMany LoadMany[K, V], maxAge time.Duration) (map[K]V, error) {
	if err := c.Core.env.Admit(ctx); err != nil {
		return nil, err
	}
	var load LoadMany[K, *record[K]]
	if loadMany != nil {
		load = func(ctx context.Context, keys []K) (map[K]*record[K], error) { return holdAll(loadMany(ctx, keys)) }
	}
	values := make(map[K]V, len(keys))
	return values, c.Core.getMany(ctx, keys, load, maxAge, func(key K, r *record[K]) { values[key] = valueOf[V](r) })
}

// Set stores the value, with a MaxAge unless that is zero. With a deliver function it does not block, and the answer goes there.
func (c *Cache[K, V]) Set(ctx context.Context, key K, value V, maxAge time.Duration, deliver func(int, error) bool) error {
	_, err := c.Core.submit(ctx, &write[K]{cache: &c.Core, key: key, value: hold[K](value), maxAge: maxAge}, deliver)
	return err
}

// InvalidateFunc removes the entries that match, and returns how many. A
// computation in progress has no entry to test, so its result is not kept.
func (c *Cache[K, V]) InvalidateFunc(ctx context.Context, match func(Entry[K, V]) bool) (int, error) {
	return c.Core.invalidateFunc(ctx, func(e Entry[K, *record[K]]) bool { return match(typedEntry[V](e)) })
}

// Entries lists the live entries: those in the store, and those only in memory.
func (c *Cache[K, V]) Entries(ctx context.Context) iter.Seq2[Entry[K, V], error] {
	return func(yield func(Entry[K, V], error) bool) {
		c.Core.list(ctx, func(e Entry[K, *record[K]], err error) bool { return yield(typedEntry[V](e), err) })
	}
}

func typedEntry[V any, K comparable](e Entry[K, *record[K]]) Entry[K, V] {
	return Entry[K, V]{e.Key, valueOf[V](e.Value), e.History}
}
