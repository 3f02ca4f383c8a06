package api_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

type loadMany = func(context.Context, []string) (map[string]int, error)

func numberedKeys(n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprint("k", i))
	}
	return keys
}

// ones gives each key the value 1, or fails, after a second. It counts its calls.
func ones(calls *atomic.Int64, err error) loadMany {
	return func(_ context.Context, keys []string) (map[string]int, error) {
		calls.Add(1)
		if time.Sleep(time.Second); err != nil {
			return nil, err
		}
		values := map[string]int{}
		for _, key := range keys {
			values[key] = 1
		}
		return values, nil
	}
}

func gettingMany(ctx context.Context, cache *api.Cache[string, int], keys []string, load loadMany) *later[map[string]int] {
	return begin(func() (map[string]int, error) { return cache.GetMany(ctx, keys, load) })
}

func hangs(ctx context.Context, _ []string) (map[string]int, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestGetManyThatFails(t *testing.T) {
	ctx, ab := context.Background(), []string{"a", "b"}
	bubble(t, "with an error that wraps ErrNotFound marks no key as missing", func(t *testing.T) {
		cache := newCache(t, start(t), counting(), options{NotFoundAge: time.Hour, MaxAttempts: 1})
		noTenant := fmt.Errorf("the tenant: %w", api.ErrNotFound)
		many := gettingMany(ctx, cache, ab, ones(new(atomic.Int64), noTenant))
		_, joined := cache.Get(ctx, "a")
		isErr(t, joined, noTenant)
		equal(t, "the waiter takes it for not found", errors.Is(joined, api.ErrNotFound), false)
		equal(t, "the caller's error", errOf(many.result()), noTenant)
		equal(t, "next value", must(cache.Get(ctx, "b")), 1)
	})
	for _, keys := range [][]string{ab, {"a"}} {
		bubble(t, fmt.Sprint("keeps the values beside the error for ", keys), func(t *testing.T) {
			cache := newCache(t, start(t), nil, options{NotFoundAge: time.Hour})
			values, err := cache.GetMany(ctx, keys, func(context.Context, []string) (map[string]int, error) { return map[string]int{"a": 7}, errBoom })
			isErr(t, err, errBoom)
			equal(t, "values", fmt.Sprint(values), "map[a:7]")
			equal(t, "entries", cache.Stats().Entries, 1)
		})
	}
	bubble(t, "is taken over in one call", func(t *testing.T) {
		var calls atomic.Int64
		cache, keys := newCache(t, start(t), nil, options{}), numberedKeys(1000)
		first := gettingMany(ctx, cache, keys, ones(&calls, errBoom))
		equal(t, "values", len(must(cache.GetMany(ctx, keys, ones(&calls, nil)))), 1000)
		isErr(t, errOf(first.result()), errBoom)
		equal(t, "calls", calls.Load(), 2)
		equal(t, "misses", cache.Stats().Misses, 2000)
	})
	bubble(t, "is tried MaxAttempts times for each key", func(t *testing.T) {
		var calls atomic.Int64
		cache := newCache(t, start(t), nil, options{})
		var callers []*later[map[string]int]
		for range 10 {
			callers = append(callers, gettingMany(ctx, cache, ab, ones(&calls, errBoom)))
		}
		for _, caller := range callers {
			isErr(t, errOf(caller.result()), errBoom)
		}
		equal(t, "loads", cache.Stats().Loads, 6)
	})
	bubble(t, "takes over single loads in one call", func(t *testing.T) {
		var calls atomic.Int64
		gate, keys := make(gated), numberedKeys(20)
		cache := newCache(t, start(t), gate.load, options{})
		for _, key := range keys {
			getting(ctx, cache, key)
		}
		many := gettingMany(ctx, cache, keys, ones(&calls, nil))
		for range keys {
			gate.fail(errBoom)
		}
		equal(t, "values", len(must(many.result())), 20)
		equal(t, "calls", calls.Load(), 1)
	})
	bubble(t, "in PerEntry for one key spares the others", func(t *testing.T) {
		cache := newCache(t, start(t), nil, options{PerEntry: func(key string, _ int) (none api.EntryOptions) {
			if key == "a" {
				panic("kaboom")
			}
			return none
		}})
		values, err := cache.GetMany(ctx, ab, ones(new(atomic.Int64), nil))
		isErr(t, err, api.ErrCrashed)
		equal(t, "values", fmt.Sprint(values), "map[b:1]")
	})
	bubble(t, "by Goexit answers every key", func(t *testing.T) {
		cache := newCache(t, start(t), nil, options{PerEntry: func(string, int) (none api.EntryOptions) { runtime.Goexit(); return none }})
		isErr(t, errOf(cache.GetMany(ctx, ab, ones(new(atomic.Int64), nil))), api.ErrCrashed)
		equal(t, "waiters", cache.Stats().Waiters, 0)
	})
	bubble(t, "by LoadTimeout is cancelled", func(t *testing.T) {
		cache := newCache(t, start(t), nil, options{})
		many := gettingMany(ctx, cache, ab, hangs)
		equal(t, "waiters", cache.Stats().Waiters, 2)
		isErr(t, errOf(cache.Get(ctx, "a")), api.ErrTimeout)
		isErr(t, errOf(many.result()), api.ErrTimeout)
		pass(0)
		stats := cache.Stats()
		equal(t, "timeouts, waiters and abandoned", [3]int64{stats.Timeouts, stats.Waiters, stats.Abandoned}, [3]int64{2, 0, 0})
	})
	bubble(t, "because its caller leaves goes on, and Close waits for it", func(t *testing.T) {
		rt := start(t)
		cache := newCache(t, rt, nil, options{})
		leaving, leave := context.WithCancel(ctx)
		many := gettingMany(leaving, cache, ab, ones(new(atomic.Int64), nil))
		leave()
		isErr(t, errOf(many.result()), context.Canceled)
		equal(t, "waiters", cache.Stats().Waiters, 0)
		isErr(t, rt.Close(ctx), nil)
		equal(t, "entries", cache.Stats().Entries, 2)
		equal(t, "the caller's values", len(many.value), 0)
	})
	bubble(t, "because the runtime closes says so", func(t *testing.T) {
		rt := start(t)
		many := gettingMany(ctx, newCache(t, rt, nil, options{}), ab, hangs)
		_ = rt.Close(ended())
		isErr(t, errOf(many.result()), api.ErrClosed)
	})
	bubble(t, "because it needs its own result is a cycle", func(t *testing.T) {
		var cache *api.Cache[string, int]
		cache = newCache(t, start(t), func(ctx context.Context, key string) (int, error) {
			_, err := cache.GetMany(ctx, ab, func(ctx context.Context, _ []string) (map[string]int, error) {
				return nil, errOf(cache.Get(ctx, key[len("needs "):]))
			})
			return 0, err
		}, options{})
		isErr(t, errOf(cache.Get(ctx, "needs a")), api.ErrCycle)
		isErr(t, errOf(cache.GetOrCompute(ctx, "outer", func(ctx context.Context) (int, error) { return cache.Get(ctx, "needs outer") })), api.ErrCycle)
	})
}
