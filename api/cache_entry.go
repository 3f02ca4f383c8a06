package api

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/internal/engine"
)

// Entry is a cached value with its history.
type Entry[K, V any] struct {
	Key   K
	Value V
	Hits  int64
	// LastHit is zero before the first hit. ExpiresAt is when the entry goes
	// unless it is read again; zero is never.
	CreatedAt, LastHit, ExpiresAt time.Time
	// MaxAge and MaxIdle are Forever where there is no limit.
	MaxAge, MaxIdle time.Duration
	Tags            []string
	Permanent       bool
	// Size is the value's bytes in the store. Without a store it is the entry's
	// bytes in memory, if MaxBytes or Size is set.
	Size int64
	// Cost is as PerEntry gave it.
	Cost float64
	// Stale is true for a value past its MaxAge, which StaleFor has kept.
	Stale bool
}

func entryWith[Key comparable, Held, K, V any](e cache.Entry[Key, Held], key K, value V) Entry[K, V] {
	return Entry[K, V]{
		Key: key, Value: value, Hits: e.Hits, CreatedAt: e.CreatedAt, LastHit: e.LastHit, ExpiresAt: e.ExpiresAt,
		MaxAge: e.MaxAge, MaxIdle: e.MaxIdle, Tags: e.Tags, Permanent: e.Permanent, Size: e.Size, Cost: e.Cost, Stale: e.Stale,
	}
}

func cacheEntry[K comparable, V any](e cache.Entry[K, V]) (Entry[K, V], bool) {
	return entryWith(e, e.Key, e.Value), !e.KeyLost
}

// entryConverter gives an entry the user's types, and reports false if its key cannot be rebuilt.
type entryConverter[Key comparable, Held, K, V any] = func(cache.Entry[Key, Held]) (Entry[K, V], bool)

func invalidateWhere[Key comparable, Held, K, V any](ctx context.Context, core *cache.Cache[Key, Held], others *fleet, match func(Entry[K, V]) bool, convert entryConverter[Key, Held, K, V]) (int, error) {
	if err := require(match != nil, "the function is nil"); err != nil {
		return 0, err
	}
	// After a crash nothing more matches, so that the count stays true.
	var crash error
	count, err := core.InvalidateFunc(ctx, func(e cache.Entry[Key, Held]) (matches bool) {
		if crash == nil {
			crash = engine.Guard(func() error {
				entry, known := convert(e)
				matches = !known || match(entry)
				return nil
			})
		}
		return matches
	})
	return count, cmp.Or(crash, err, others.emptyOthers(ctx))
}

// converted converts each item of a sequence that an error ends.
func converted[From, To any](items iter.Seq2[From, error], convert func(From) To) iter.Seq2[To, error] {
	return func(yield func(To, error) bool) {
		for item, err := range items {
			if err != nil {
				var none To
				yield(none, err)
				return
			}
			if !yield(convert(item), nil) {
				return
			}
		}
	}
}

func listEntries[Key comparable, Held, K, V any](entries iter.Seq2[cache.Entry[Key, Held], error], convert entryConverter[Key, Held, K, V]) iter.Seq2[Entry[K, V], error] {
	return func(yield func(Entry[K, V], error) bool) {
		lost := 0
		for e, err := range entries {
			if err != nil {
				yield(Entry[K, V]{}, err)
				return
			}
			if entry, known := convert(e); !known {
				lost++
			} else if !yield(entry, nil) {
				return
			}
		}
		if lost > 0 {
			yield(Entry[K, V]{}, fmt.Errorf("%w: %d entries are not listed, because their keys cannot be rebuilt: "+
				"they hold a type that this process has not met, or only the result of a CacheKey method, or are large and have been changed", ErrStore, lost))
		}
	}
}

// untypedEntries lists for the inspector, which also counts the entries whose keys are lost.
func untypedEntries[Key comparable, Held, K, V any](core *cache.Cache[Key, Held], convert entryConverter[Key, Held, K, V]) func(context.Context) iter.Seq2[cache.Entry[any, any], error] {
	return func(ctx context.Context) iter.Seq2[cache.Entry[any, any], error] {
		return converted(core.Entries(ctx), func(held cache.Entry[Key, Held]) cache.Entry[any, any] {
			e, known := convert(held)
			untyped := cache.Entry[any, any]{Value: e.Value, History: held.History}
			if known {
				untyped.Key = e.Key
			}
			return untyped
		})
	}
}
