package api

import (
	"context"
	"iter"
	"time"

	"github.com/keyactor/keyactor/actors"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/spec"
)

// Entry is a cached value with its history.
type Entry[K, V any] struct {
	// Key is zero for a stored entry whose key cannot be rebuilt, such as one that
	// holds a type in an interface which this process has not met.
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
}

func entryWith[Key comparable, Held, K, V any](e spec.Entry[Key, Held], key K, value V) Entry[K, V] {
	return Entry[K, V]{
		Key: key, Value: value, Hits: e.Hits, CreatedAt: e.CreatedAt, LastHit: e.LastHit, ExpiresAt: e.ExpiresAt,
		MaxAge: e.MaxAge, MaxIdle: e.MaxIdle, Tags: e.Tags, Permanent: e.Permanent, Size: e.Size,
	}
}

func cacheEntry[K comparable, V any](e spec.Entry[K, V]) Entry[K, V] {
	return entryWith(e, e.Key, e.Value)
}

func invalidateWhere[Key comparable, Held, K, V any](ctx context.Context, core *actors.Cache[Key, Held], match func(Entry[K, V]) bool, convert func(spec.Entry[Key, Held]) Entry[K, V]) (int, error) {
	if err := require(match != nil, "the function is nil"); err != nil {
		return 0, err
	}
	// After a crash nothing more matches, so that the count stays true.
	var crash error
	count, err := core.InvalidateFunc(ctx, func(e spec.Entry[Key, Held]) (matches bool) {
		if crash == nil {
			crash = host.Guard(func() error { matches = match(convert(e)); return nil })
		}
		return matches
	})
	if crash != nil {
		return count, crash
	}
	return count, err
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

func untypedEntries[K, V any](entries func(context.Context) iter.Seq2[Entry[K, V], error]) func(context.Context) iter.Seq2[spec.Entry[any, any], error] {
	return func(ctx context.Context) iter.Seq2[spec.Entry[any, any], error] {
		return converted(entries(ctx), func(e Entry[K, V]) spec.Entry[any, any] {
			return spec.Entry[any, any]{
				Key: e.Key, Value: e.Value, Hits: e.Hits, Size: e.Size, CreatedAt: e.CreatedAt, LastHit: e.LastHit, ExpiresAt: e.ExpiresAt,
				Limits: spec.Limits{MaxAge: e.MaxAge, MaxIdle: e.MaxIdle, Tags: e.Tags, Permanent: e.Permanent},
			}
		})
	}
}
