package api_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestGetMany(t *testing.T) {
	ctx := context.Background()
	bubble(t, "loads what is missing in one call, and joins what is running", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{})
		isErr(t, cache.Set(ctx, "cached", 1), nil)
		getting(ctx, cache, "running")
		var calls [][]string
		many := begin(func() (map[string]int, error) {
			return cache.GetMany(ctx, []string{"cached", "running", "a", "absent", "a"}, func(_ context.Context, missing []string) (map[string]int, error) {
				calls = append(calls, slices.Sorted(slices.Values(missing)))
				return map[string]int{"a": 3, "unasked": 4}, nil
			})
		})
		gate.give(2)
		equal(t, "values", fmt.Sprint(must(many.result())), "map[a:3 cached:1 running:2]")
		equal(t, "calls", fmt.Sprint(calls), "[[a absent]]")
		equal(t, "entries", cache.Stats().Entries, 3)
	})
	bubble(t, "a crash goes to the batch's caller, and a waiter takes over", func(t *testing.T) {
		cache := newCache(t, start(t), counting(), options{})
		isErr(t, cache.Set(ctx, "cached", 9), nil)
		many := begin(func() (map[string]int, error) {
			return cache.GetMany(ctx, []string{"a", "b", "cached"}, func(context.Context, []string) (map[string]int, error) {
				time.Sleep(time.Second)
				panic("kaboom")
			})
		})
		equal(t, "waiter", must(cache.Get(ctx, "a")), 1)
		values, err := many.result()
		isErr(t, err, api.ErrCrashed)
		equal(t, "values", fmt.Sprint(values), "map[cached:9]")
	})
	bubble(t, "stale keys are refreshed in one call", func(t *testing.T) {
		cache := newCache(t, start(t), nil, options{RefreshAfter: time.Minute})
		var round int
		load := func(context.Context, []string) (map[string]int, error) {
			round++
			return map[string]int{"a": round, "b": round}, nil
		}
		for _, want := range []string{"map[a:1 b:1]", "map[a:1 b:1]", "map[a:2 b:2]"} {
			equal(t, "values", fmt.Sprint(must(cache.GetMany(ctx, []string{"a", "b"}, load))), want)
			pass(time.Minute)
		}
	})
	bubble(t, "overlapping batches in any order load each key once", func(t *testing.T) {
		cache := newCache(t, start(t), nil, api.CacheOptions[int, int]{})
		var loaded atomic.Int64
		load := func(_ context.Context, missing []int) (map[int]int, error) {
			time.Sleep(time.Millisecond)
			loaded.Add(int64(len(missing)))
			values := map[int]int{}
			for _, key := range missing {
				values[key] = -key
			}
			return values, nil
		}
		var callers sync.WaitGroup
		for seed := range uint64(40) {
			callers.Go(func() {
				values := must(cache.GetMany(ctx, rand.New(rand.NewPCG(seed, 0)).Perm(100), load))
				if len(values) != 100 || values[42] != -42 {
					t.Errorf("seed %d: got %v", seed, values)
				}
			})
		}
		callers.Wait()
		equal(t, "keys loaded", loaded.Load(), 100)
	})
}
