package api_test

import (
	"context"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

// footprint returns the goroutines, and the megabytes of live heap and stacks.
func footprint() (goroutines, megabytes int) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return runtime.NumGoroutine(), int(stats.HeapAlloc+stats.StackInuse) >> 20
}

func TestGetManyNeedsLittleMoreThanItsResults(t *testing.T) {
	keys := make([]int, 100_000)
	for i := range keys {
		keys[i] = i
	}
	cache := newCache(t, start(t), nil, api.CacheOptions[int, int]{})
	goroutinesBefore, before := footprint()
	values := must(cache.GetMany(t.Context(), keys, func(_ context.Context, missing []int) (map[int]int, error) {
		goroutines, megabytes := footprint()
		t.Logf("%d goroutines and %d MB during the load", goroutines-goroutinesBefore, megabytes-before)
		if len(missing) != len(keys) || goroutines-goroutinesBefore > 100 || megabytes-before > 60 {
			t.Errorf("that is too much for a call with %d keys", len(missing))
		}
		values := make(map[int]int, len(missing))
		for _, key := range missing {
			values[key] = key
		}
		return values, nil
	}))
	_, after := footprint()
	t.Logf("%d MB of results", after-before)
	equal(t, "values", len(values), len(keys))
}

func TestTagsThatAreInvalidatedDuringLoadsAreHeldOnce(t *testing.T) {
	bubble(t, "for all loads", func(t *testing.T) {
		ctx, gate := context.Background(), make(gated)
		cache := newCache(t, start(t), gate.load, options{PerEntry: func(key string, _ int) api.EntryOptions { return api.EntryOptions{Tags: []string{key}} }})
		keys := numberedKeys(300)
		for _, key := range keys {
			getting(ctx, cache, key)
		}
		_, before := footprint()
		for i := range 2000 {
			must(cache.InvalidateTag(ctx, fmt.Sprint("k", 200+i)))
		}
		_, after := footprint()
		if t.Logf("%d MB", after-before); after-before > 8 {
			t.Error("that is too much")
		}
		for range keys {
			gate.give(1)
		}
		equal(t, "entries", cache.Stats().Entries, 200)
	})
	bubble(t, "and a load that outlasts the log is not kept", func(t *testing.T) {
		ctx, gate := context.Background(), make(gated)
		cache := newCache(t, start(t), gate.load, options{PerEntry: tagByKey})
		before := getting(ctx, cache, "k")
		must(cache.InvalidateTag(ctx, "k"))
		for range 40_000 {
			must(cache.InvalidateTag(ctx, "other"))
		}
		gate.give(1)
		equal(t, "value", must(before.result()), 1)
		equal(t, "entries", cache.Stats().Entries, 0)
	})
}

func TestLoadersThatIgnoreTheirTimeoutAreLimited(t *testing.T) {
	bubble(t, "to 10,000", func(t *testing.T) {
		ctx, release := context.Background(), make(chan struct{})
		cache := newCache(t, start(t), func(context.Context, string) (int, error) { <-release; return 1, nil }, options{LoadTimeout: time.Second})
		for range 10_000 {
			isErr(t, errOf(cache.Get(ctx, "k")), api.ErrTimeout)
		}
		isErr(t, errOf(cache.Get(ctx, "k")), api.ErrOverloaded)
		isErr(t, errOf(cache.GetMany(ctx, []string{"k"}, hangs)), api.ErrOverloaded)
		equal(t, "abandoned", cache.Stats().Abandoned, 10_000)
		close(release)
		pass(0)
		equal(t, "value once they have returned", must(cache.Get(ctx, "k")), 1)
	})
}
