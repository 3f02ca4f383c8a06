package api

import (
	"context"
	"iter"
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/messages"
)

// Cache computes each key's value once, however many callers ask for it.
// Callers share a value, so they must not change it.
type Cache[K comparable, V any] struct {
	core *cache.Cache[K, V]
	// indirect is true if a read may not go straight to the records: there is a fleet, or a K can hold what cannot be hashed.
	indirect bool
	// source has the loader, unless the cache has LoadMany.
	source cache.Source
	// maxAge is zero except in the result of WithMaxAge.
	maxAge time.Duration
	// places is nil without Peers.
	places *codec.Keys[K]
	wholeCache
}

// NewCache creates a cache. load may be nil with LoadMany, or where only GetOrCompute, GetMany and Set fill it.
//
// Keys are compared with ==, so pointers go by address. A key that holds a NaN, or a slice or
// map inside an interface, gets [ErrInvalid]. To key by contents, use [Memoize].
func NewCache[K comparable, V any](rt *Runtime, name string, load func(context.Context, K) (V, error), options CacheOptions[K, V]) (*Cache[K, V], error) {
	c := &Cache[K, V]{source: cache.Source{Load: load}, indirect: holdsInterface[K]()}
	if load == nil {
		c.source.Load = noLoader[K, V]
	}
	err := rt.registry().Add(registry.Cache, name, func(component *registry.Component) (err error) {
		if err = options.validate(); err != nil {
			return err
		}
		config := cacheSpec(name, &options, func(key K, value V) (K, V) { return key, value })
		if options.LoadMany != nil {
			loadMany, err := batchLoaderOf[K, V](options.LoadMany)
			if err != nil {
				return err
			}
			c.source.Load, config.LoadMany = nil, forCache(loadMany)
		}
		if config.Storage, err = cacheStorage(rt, component, &options); err != nil {
			return err
		}
		contract := format.CacheContract[K, V](options.Codec)
		if err = c.join(rt, name, options.Peers, contract); err != nil {
			return err
		}
		if c.core, err = cache.New(rt.registry().Env(), config); err != nil {
			return err
		}
		c.register(rt, component, &c.core.Core, c.route, contract)
		component.Entries, component.Unmeasured = untypedEntries(c.core, cacheEntry[K, V]), !config.Measured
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

// WithMaxAge returns the same cache for calls that give their values a MaxAge of their own:
//
//	users.WithMaxAge(time.Minute).Get(ctx, 42)
//
// It applies to what those calls load or set, and not to a value that they find. It replaces
// the cache's MaxAge, and a shorter one from PerEntry still holds. Zero is the cache's own, and
// with a negative one the value is not kept. A message carries its own MaxAge.
// Callers who share a load get the age of the one whose turn it was.
func (c *Cache[K, V]) WithMaxAge(maxAge time.Duration) *Cache[K, V] {
	view := *c
	view.maxAge = maxAge
	return &view
}

// Get returns the key's value, and loads it if need be.
//
// Callers of one key wait for one computation. Its failure goes to the caller
// whose turn it was, and the next takes over. A caller leaves when ctx ends; the
// computation keeps the values of ctx, goes on, and is cached. A loader that
// calls a cache must pass its context on, so that a cycle is seen as [ErrCycle].
func (c *Cache[K, V]) Get(ctx context.Context, key K) (V, error) {
	if !c.indirect {
		if value := c.core.Fresh(key); value != nil {
			return *value, nil
		}
	}
	if c.elsewhere(key) {
		return fleetValue[V](ctx, c.fleet, &messages.Get{Key: key, MaxAge: c.maxAge})
	}
	return c.get(ctx, key, c.source)
}

// GetEntry is [Cache.Get] with the value's history. It tells a stale value from a fresh one.
func (c *Cache[K, V]) GetEntry(ctx context.Context, key K) (entry Entry[K, V], err error) {
	if c.elsewhere(key) {
		return fleetEntry[K, V](ctx, c.fleet, key, &peers.GetEntry{Key: key, MaxAge: c.maxAge})
	}
	found, err := c.read(ctx, key, c.source)
	if err != nil {
		return entry, err
	}
	return entryWith(c.core.EntryOf(found), key, c.core.Value(found)), nil
}

// GetOrCompute is [Cache.Get] with the caller's own function, which runs if it gets the turn.
func (c *Cache[K, V]) GetOrCompute(ctx context.Context, key K, compute func(context.Context) (V, error)) (V, error) {
	if !c.indirect {
		if value := c.core.Fresh(key); value != nil {
			return *value, nil
		}
	}
	if compute == nil {
		compute = func(ctx context.Context) (V, error) { return noLoader[K, V](ctx, key) }
	}
	if c.elsewhere(key) {
		return fleetValue[V](ctx, c.fleet, &messages.Compute{Key: key, MaxAge: c.maxAge, Func: func(ctx context.Context) (any, error) { return compute(ctx) }})
	}
	return c.get(ctx, key, ownSource[K](compute))
}

func ownSource[K comparable, V any](compute func(context.Context) (V, error)) cache.Source {
	return cache.Source{Load: func(ctx context.Context, _ K) (V, error) { return compute(ctx) }, Own: true}
}

func (c *Cache[K, V]) get(ctx context.Context, key K, source cache.Source) (V, error) {
	found, err := c.read(ctx, key, source)
	return c.core.Value(found), err
}

func (c *Cache[K, V]) read(ctx context.Context, key K, source cache.Source) (none cache.Found[K], err error) {
	if err = checkKey(key); err != nil {
		return none, err
	}
	source.MaxAge = c.maxAge
	return c.core.Core.Read(ctx, key, source)
}

// GetMany returns the values of the keys. It joins the loads that are running,
// and calls load once with the other keys that are missing. A key that load
// leaves out is not found, and is absent from the result. If a key fails, the
// result has the others, beside the first error.
//
// An error from load fails the keys that it gave no value for, even if it matches
// [ErrNotFound]. If loads that were joined fail, load is called again with their keys.
// A nil load stands for the cache's LoadMany, which is called for one BatchSize after another.
//
// Batches may overlap. Values that are due for a refresh are reloaded in a call of their own. A
// load that reads a key of its own batch gets [ErrCycle]. A batch runs on one goroutine, and
// with a store on up to 64 more.
func (c *Cache[K, V]) GetMany(ctx context.Context, keys []K, load func(ctx context.Context, missing []K) (map[K]V, error)) (map[K]V, error) {
	for _, key := range keys {
		if err := checkKey(key); err != nil {
			return nil, err
		}
	}
	if c.fleet != nil {
		return c.getManyFromFleet(ctx, keys, load)
	}
	return c.getMany(ctx, keys, load, c.maxAge)
}

func (c *Cache[K, V]) getMany(ctx context.Context, keys []K, load func(context.Context, []K) (map[K]V, error), maxAge time.Duration) (map[K]V, error) {
	if load == nil && c.source.Load != nil {
		load = noLoader[[]K, map[K]V]
	}
	return c.core.GetMany(ctx, keys, load, maxAge)
}

// Peek returns the value if it is in memory. It loads nothing and counts nothing.
func (c *Cache[K, V]) Peek(key K) (value V, ok bool) {
	if c.indirect && checkKey(key) != nil {
		return value, false
	}
	return c.core.Peek(key)
}

// Set stores a value. No later call sees one whose computation began before.
// With [ErrStore], the value is set in this process only.
//
// It takes effect even if ctx has ended. A running load is left to finish, for those who wait
// for it.
func (c *Cache[K, V]) Set(ctx context.Context, key K, value V) error {
	if err := checkKey(key); err != nil {
		return err
	}
	if c.fleet != nil {
		_, err := fleetValue[V](ctx, c.fleet, &messages.Put{Key: key, Value: value, MaxAge: c.maxAge})
		return err
	}
	return c.core.Set(ctx, key, value, c.maxAge, nil)
}

// Invalidate removes the key, and returns 1 if it had a value. No later call
// sees a value whose computation began before. With [ErrStore], the value has
// left this process's memory but may still be in the store.
//
// It takes effect even if ctx has ended. A running load is cancelled as soon as no one waits
// for it, another caller comes, or a second has passed. Its waiters get the first value to
// arrive, old or fresh. After three such restarts in a row a load is left to finish, so that a
// key which changes faster than it loads still answers. A loader that invalidates its own key
// with its own context is not cancelled. A batch is cancelled once none of its keys needs it.
func (c *Cache[K, V]) Invalidate(ctx context.Context, key K) (int, error) {
	if err := checkKey(key); err != nil {
		return 0, err
	}
	if c.fleet != nil {
		return c.fleet.remove(ctx, &messages.Invalidate{Key: key})
	}
	return c.core.Core.Invalidate(ctx, key, nil)
}

// InvalidateFunc removes the entries that match, and returns how many. It reads
// every entry. Computations in progress have no entry to test, so their results
// go to their waiters and are not kept. An entry that cannot be decoded is removed untested.
//
// With Peers it tests and counts this process's entries, and empties the other members.
//
// In a store, it also removes the entries that are being refreshed, or whose last refresh
// failed. A key that matches is removed for all versions. Another version's entry is tested if
// only its Version differs, and is otherwise removed.
func (c *Cache[K, V]) InvalidateFunc(ctx context.Context, match func(Entry[K, V]) bool) (int, error) {
	return invalidateWhere(ctx, c.core, c.fleet, match, cacheEntry[K, V])
}

// Entries lists the live entries, in memory and in the store, in any order. It
// counts no hit. An error ends the sequence. If some keys cannot be rebuilt, the
// other entries are listed, and then an error says so.
func (c *Cache[K, V]) Entries(ctx context.Context) iter.Seq2[Entry[K, V], error] {
	return listEntries(c.core.Entries(ctx), cacheEntry[K, V])
}
