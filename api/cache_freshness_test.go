package api_test

import (
	"context"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestExpiry(t *testing.T) {
	ctx := context.Background()
	bubble(t, "MaxAge holds to the nanosecond", func(t *testing.T) {
		cache := newCache(t, start(t), counting(), options{MaxAge: time.Minute})
		must(cache.Get(ctx, "k"))
		time.Sleep(time.Minute - 1)
		equal(t, "just before", must(cache.Get(ctx, "k")), 1)
		time.Sleep(time.Nanosecond)
		equal(t, "at the deadline", must(cache.Get(ctx, "k")), 2)
	})
	bubble(t, "reads put off MaxIdle, and Peek does not", func(t *testing.T) {
		cache := newCache(t, start(t), counting(), options{MaxIdle: time.Minute})
		for range 5 {
			equal(t, "value", must(cache.Get(ctx, "k")), 1)
			pass(50 * time.Second)
		}
		_, found := cache.Peek("k")
		equal(t, "found", found, true)
		pass(11 * time.Second)
		equal(t, "stats", cache.Stats(), api.Stats{Hits: 4, Misses: 1, Loads: 1, Expirations: 1})
	})
	bubble(t, "keys free their memory unread", func(t *testing.T) {
		cache := newCache(t, start(t), counting(), options{MaxAge: time.Minute, MaxBytes: 1 << 30})
		for i := range 2000 {
			must(cache.Get(ctx, strconv.Itoa(i)))
		}
		pass(time.Minute + time.Second)
		equal(t, "stats", cache.Stats(), api.Stats{Misses: 2000, Loads: 2000, Expirations: 2000})
	})
	bubble(t, "PerEntry overrides, inherits or declines", func(t *testing.T) {
		ages := map[string]time.Duration{"short": time.Second, "usual": 0, "endless": api.Forever, "never": -1}
		cache := newCache(t, start(t), counting(), options{MaxAge: time.Minute, PerEntry: func(key string, _ int) api.EntryOptions {
			return api.EntryOptions{MaxAge: ages[key]}
		}})
		for key := range ages {
			must(cache.Get(ctx, key))
		}
		for _, want := range []int{3, 2, 1, 1} {
			equal(t, "entries", len(collect(cache.Entries(ctx))), want)
			pass(40 * time.Second)
		}
	})
	bubble(t, "an entry tells its history", func(t *testing.T) {
		cache := newCache(t, start(t), counting(), options{MaxAge: time.Hour})
		created := time.Now()
		must(cache.Get(ctx, "k"))
		pass(time.Minute)
		must(cache.Get(ctx, "k"))
		e := collect(cache.Entries(ctx))[0]
		equal(t, "entry", fmt.Sprint(e.Key, e.Value, e.Hits, e.CreatedAt.Sub(created), e.LastHit.Sub(created), e.ExpiresAt.Sub(created), e.MaxIdle == api.Forever),
			"k1 1 0s 1m0s 1h0m0s true")
	})
}

func TestRefresh(t *testing.T) {
	ctx := context.Background()
	stale := func(t *testing.T) (*api.Cache[string, int], gated) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{RefreshAfter: time.Minute, MaxAge: time.Hour, PerEntry: tagByKey})
		isErr(t, cache.Set(ctx, "k", 1), nil)
		pass(time.Minute)
		return cache, gate
	}
	bubble(t, "one reload runs behind the old value, and outlives its request", func(t *testing.T) {
		cache, gate := stale(t)
		request, end := context.WithCancel(ctx)
		for range 10 {
			equal(t, "old value", must(cache.Get(request, "k")), 1)
		}
		end()
		gate.give(2)
		equal(t, "new value", must(cache.Get(ctx, "k")), 2)
		equal(t, "loads", cache.Stats().Loads, 1)
	})
	bubble(t, "failed reloads back off, and the value lasts until MaxAge", func(t *testing.T) {
		cache := newCache(t, start(t), func(context.Context, string) (int, error) { return 0, errBoom },
			options{RefreshAfter: time.Minute, MaxAge: 2 * time.Minute})
		isErr(t, cache.Set(ctx, "k", 1), nil)
		for range 1200 {
			equal(t, "old value", must(cache.Get(ctx, "k")), 1)
			pass(100 * time.Millisecond)
		}
		equal(t, "reloads, at 0, 1, 3, 7, 15 and 31 s", cache.Stats().Refreshes, 6)
		isErr(t, errOf(cache.Get(ctx, "k")), errBoom)
	})
	bubble(t, "a tag covers a reload in progress", func(t *testing.T) {
		cache, gate := stale(t)
		must(cache.Get(ctx, "k"))
		must(cache.InvalidateTag(ctx, "k"))
		gate.give(2)
		equal(t, "entries", cache.Stats().Entries, 0)
	})
	bubble(t, "a reload that finds nothing removes the value", func(t *testing.T) {
		cache, gate := stale(t)
		must(cache.Get(ctx, "k"))
		gate.fail(api.ErrNotFound)
		equal(t, "entries", cache.Stats().Entries, 0)
	})
}

func TestNotFound(t *testing.T) {
	for age, loads := range map[time.Duration]int64{0: 2, time.Minute: 1} {
		bubble(t, "remembered for "+age.String(), func(t *testing.T) {
			gate := make(gated)
			cache := newCache(t, start(t), gate.load, options{NotFoundAge: age})
			first, second := getting(t.Context(), cache, "k"), getting(t.Context(), cache, "k")
			gate.fail(fmt.Errorf("no such user: %w", api.ErrNotFound))
			isErr(t, errOf(first.result()), api.ErrNotFound)
			isErr(t, errOf(second.result()), api.ErrNotFound)
			isErr(t, errOf(cache.GetOrCompute(t.Context(), "k", returning(0, api.ErrNotFound))), api.ErrNotFound)
			equal(t, "loads", cache.Stats().Loads, loads)
			equal(t, "listed", len(collect(cache.Entries(t.Context()))), 0)
			time.Sleep(age)
			equal(t, "afterwards", must(cache.GetOrCompute(t.Context(), "k", returning(4, nil))), 4)
		})
	}
}
