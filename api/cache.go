package api

import (
	"context"
	"iter"

	"github.com/keyactor/keyactor/actors"
	"github.com/keyactor/keyactor/internal/hub"
)

// Cache computes each key's value once, however many callers ask for it.
// Callers share a value, so they must not change it.
type Cache[K comparable, V any] struct {
	core *actors.Cache[K, V]
	// mayPanic is true if a K can hold something that cannot be hashed.
	mayPanic bool
	load     func(context.Context, K) (V, error)
	wholeCache
}

// NewCache creates a cache. load may be nil where only GetOrCompute, GetMany and Set fill it.
func NewCache[K comparable, V any](rt *Runtime, name string, load func(context.Context, K) (V, error), options CacheOptions[K, V]) (*Cache[K, V], error) {
	c := &Cache[K, V]{load: load, mayPanic: holdsInterface[K]()}
	if load == nil {
		c.load = noLoader[K, V]
	}
	err := rt.hub().Add(hub.Cache, name, func(part *hub.Part) (err error) {
		if err = options.validate(); err != nil {
			return err
		}
		config := cacheSpec(name, &options, func(key K, value V) (K, V) { return key, value })
		if config.Storage, err = cacheStorage(rt, part, &options); err != nil {
			return err
		}
		if c.core, err = actors.NewCache(rt.hub().Env(), config); err != nil {
			return err
		}
		c.register(rt, part, c.core, c.route)
		part.Entries, part.Unmeasured = untypedEntries(c.Entries), !config.Measured
		return nil
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

func noLoader[K, V any](context.Context, K) (none V, err error) {
	return none, require(false, "the key is not cached, and there is no function to load it")
}

// Get returns the key's value, and loads it if need be.
//
// Callers of one key wait for one computation. Its failure goes to the caller
// whose turn it was, and the next takes over. A caller leaves when ctx ends; the
// computation keeps the values of ctx, goes on, and is cached. A loader that
// calls a cache must pass its context on, so that a cycle is seen as [ErrCycle].
func (c *Cache[K, V]) Get(ctx context.Context, key K) (V, error) {
	if !c.mayPanic {
		if value := c.core.Fresh(key); value != nil {
			return *value, nil
		}
	}
	return c.get(ctx, key, c.load)
}

// GetOrCompute is [Cache.Get] with the caller's own function, which runs if it gets the turn.
func (c *Cache[K, V]) GetOrCompute(ctx context.Context, key K, compute func(context.Context) (V, error)) (V, error) {
	if !c.mayPanic {
		if value := c.core.Fresh(key); value != nil {
			return *value, nil
		}
	}
	if compute == nil {
		return c.get(ctx, key, noLoader[K, V])
	}
	return c.get(ctx, key, func(ctx context.Context, _ K) (V, error) { return compute(ctx) })
}

func (c *Cache[K, V]) get(ctx context.Context, key K, load func(context.Context, K) (V, error)) (none V, err error) {
	if err = checkKey(key); err != nil {
		return none, err
	}
	return c.core.Get(ctx, key, load)
}

// GetMany returns the values of the keys. It joins the loads that are running,
// and calls load once with the other keys that are missing. A key that load
// leaves out is not found, and is absent from the result. If a key fails, the
// result has the others, beside the first error.
func (c *Cache[K, V]) GetMany(ctx context.Context, keys []K, load func(ctx context.Context, missing []K) (map[K]V, error)) (map[K]V, error) {
	if load == nil {
		load = noLoader[[]K, map[K]V]
	}
	for _, key := range keys {
		if err := checkKey(key); err != nil {
			return nil, err
		}
	}
	return c.core.GetMany(ctx, keys, load)
}

// Peek returns the value if it is in memory. It loads nothing and counts nothing.
func (c *Cache[K, V]) Peek(key K) (value V, ok bool) {
	if c.mayPanic && checkKey(key) != nil {
		return value, false
	}
	return c.core.Peek(key)
}

// Set stores a value. No later call sees one whose computation began before.
// With [ErrStore], the value is set in this process only.
func (c *Cache[K, V]) Set(ctx context.Context, key K, value V) error {
	if err := checkKey(key); err != nil {
		return err
	}
	return c.core.Set(ctx, key, value, nil)
}

// Invalidate removes the key, and returns 1 if it had a value. No later call
// sees a value whose computation began before. With [ErrStore], the value has
// left this process's memory but may still be in the store.
func (c *Cache[K, V]) Invalidate(ctx context.Context, key K) (int, error) {
	if err := checkKey(key); err != nil {
		return 0, err
	}
	return c.core.Invalidate(ctx, key, nil)
}

// InvalidateFunc removes the entries that match, and returns how many. It reads
// every entry. Computations in progress have no entry to test, so their results
// go to their waiters and are not kept.
func (c *Cache[K, V]) InvalidateFunc(ctx context.Context, match func(Entry[K, V]) bool) (int, error) {
	return invalidateWhere(ctx, c.core, match, cacheEntry[K, V])
}

// Entries lists the live entries, in memory and in the store, in any order. It
// counts no hit. An error ends the sequence.
func (c *Cache[K, V]) Entries(ctx context.Context) iter.Seq2[Entry[K, V], error] {
	return converted(c.core.Entries(ctx), cacheEntry[K, V])
}
