package api_test

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestMaxLoads(t *testing.T) {
	bubble(t, "queues keys in order, without a goroutine each", func(t *testing.T) {
		const keys = 5000
		system := actor.NewActorSystem()
		defer system.Shutdown()
		rt := startWith(t, api.Config{System: system})
		defer rt.Close(t.Context())
		var order []int
		cache := newCache(t, rt, func(_ context.Context, key int) (int, error) {
			order = append(order, key)
			time.Sleep(time.Second)
			return key, nil
		}, numberOptions{MaxLoads: 1, LoadTimeout: 2 * time.Second})
		before := runtime.NumGoroutine()
		for key := range keys {
			system.Root.Send(cache.PID(), &messages.Get{Key: key})
		}
		synctest.Wait()
		atMost(t, "new goroutines", runtime.NumGoroutine()-before, 50)
		equal(t, "queued", cache.Stats().QueuedLoads, keys-1)
		pass(keys * time.Second)
		equal(t, "all in order", len(order) == keys && slices.IsSorted(order), true)
		stats := cache.Stats()
		equal(t, "timeouts and queued loads", stats.Timeouts+stats.QueuedLoads, 0)
		equal(t, "load time", stats.LoadTime, keys*time.Second)
	})
	bubble(t, "gives a load that has waited its whole LoadTimeout, and no more", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{MaxLoads: 1, LoadTimeout: time.Second})
		began := time.Now()
		together(10, func(key int) { isErr(t, errOf(cache.Get(t.Context(), fmt.Sprint(key))), api.ErrTimeout) })
		equal(t, "the time", time.Since(began), 10*time.Second)
		equal(t, "loads", cache.Stats().Loads, 10)
	})
	bubble(t, "counts a batch as one, and holds it back", func(t *testing.T) {
		upstream := &service{latency: time.Second}
		cache := newCache(t, start(t), upstream.load, numberOptions{MaxLoads: 3, LoadTimeout: 2 * time.Second})
		together(100, func(key int) {
			if key%2 == 0 {
				must(cache.Get(t.Context(), key))
				return
			}
			must(cache.GetMany(t.Context(), []int{key, -key}, func(ctx context.Context, _ []int) (map[int]int, error) { return nil, errOf(upstream.load(ctx, 0)) }))
		})
		equal(t, "calls at once", upstream.busiest.Load(), 3)
		equal(t, "calls", upstream.calls.Load(), 100)
	})
	for name, ask := range map[string]func(context.Context, *api.Cache[int, int], *service) error{
		"Get": func(ctx context.Context, c *api.Cache[int, int], _ *service) error { return errOf(c.Get(ctx, 1)) },
		"GetMany": func(ctx context.Context, c *api.Cache[int, int], s *service) error {
			return errOf(c.GetMany(ctx, []int{1, 2}, func(ctx context.Context, _ []int) (map[int]int, error) { return nil, errOf(s.load(ctx, 0)) }))
		},
	} {
		bubble(t, "loads nothing for a "+name+" that has left", func(t *testing.T) {
			upstream := &service{latency: time.Minute}
			cache := newCache(t, start(t), upstream.load, numberOptions{MaxLoads: 1})
			begin(func() (int, error) { return cache.Get(t.Context(), 0) })
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			isErr(t, ask(ctx, cache, upstream), context.DeadlineExceeded)
			synctest.Wait()
			equal(t, "queued", cache.Stats().QueuedLoads, 0)
			pass(time.Hour)
			equal(t, "calls", upstream.calls.Load(), 1)
			equal(t, "abandoned", cache.Stats().Abandoned, 0)
			isErr(t, ask(t.Context(), cache, upstream), nil)
		})
		bubble(t, "ends the wait of a "+name+" behind a loader that never returns", func(t *testing.T) {
			upstream := &service{latency: time.Hour}
			cache := newCache(t, start(t), upstream.load, numberOptions{MaxLoads: 1, LoadTimeout: time.Second})
			isErr(t, errOf(cache.Get(t.Context(), 0)), api.ErrTimeout)
			isErr(t, ask(t.Context(), cache, upstream), api.ErrTimeout)
			pass(time.Hour)
			equal(t, "calls", upstream.calls.Load(), 1)
		})
		bubble(t, "answers a queued "+name+" at Close", func(t *testing.T) {
			rt, upstream := start(t), &service{latency: time.Second}
			cache := newCache(t, rt, upstream.load, numberOptions{MaxLoads: 1})
			begin(func() (int, error) { return cache.Get(t.Context(), 0) })
			queued := begin(func() (int, error) { return 0, ask(t.Context(), cache, upstream) })
			isErr(t, rt.Close(ended()), context.Canceled)
			isErr(t, errOf(queued.result()), api.ErrClosed)
			pass(time.Hour)
			equal(t, "calls", upstream.calls.Load(), 1)
		})
	}
}

func TestALoaderThatReadsCachesDoesNotDeadlockAtMaxLoads(t *testing.T) {
	for _, limit := range []int{1, 3} {
		bubble(t, "its own, in a fan", func(t *testing.T) {
			upstream := &service{latency: time.Second}
			var cache *api.Cache[int, int]
			cache = newCache(t, start(t), func(ctx context.Context, n int) (int, error) {
				if n < 20 {
					return 1, errOf(upstream.load(ctx, n))
				}
				var sum atomic.Int64
				together(20, func(i int) { sum.Add(int64(must(cache.Get(ctx, n-1-i)))) })
				return int(sum.Load()), nil
			}, numberOptions{MaxLoads: limit})
			together(25, func(n int) { must(cache.Get(t.Context(), 24-n)) })
			equal(t, "the sum", must(cache.Get(t.Context(), 22)), 77)
			atMost(t, "calls at once", upstream.busiest.Load(), int64(limit))
			equal(t, "calls", upstream.calls.Load(), 20)
		})
	}
	bubble(t, "through another's load that someone else began", func(t *testing.T) {
		rt, gate := start(t), make(gated)
		var limited, other *api.Cache[string, int]
		limited = must(api.NewCache(rt, "limited", func(ctx context.Context, key string) (int, error) {
			if key == "leaf" {
				return 5, nil
			}
			must(gate.work(ctx))
			return other.Get(ctx, "upper")
		}, options{MaxLoads: 1}))
		other = must(api.NewCache(rt, "other", func(ctx context.Context, key string) (int, error) {
			if key == "lower" {
				return limited.Get(ctx, "leaf")
			}
			time.Sleep(time.Second)
			return other.Get(ctx, "lower")
		}, options{}))
		root := getting(t.Context(), limited, "root")
		lower := getting(t.Context(), other, "lower")
		equal(t, "another cache's loader passes the limit", lower.pending(), true)
		gate.give(0)
		equal(t, "the value", must(root.result()), 5)
	})
	bubble(t, "and does not run on beside the load that has its slot", func(t *testing.T) {
		upstream := &service{latency: time.Minute}
		var cache *api.Cache[int, int]
		cache = newCache(t, start(t), func(ctx context.Context, n int) (int, error) {
			if n > 0 {
				must(cache.Get(ctx, n-1))
			}
			return upstream.load(ctx, n)
		}, numberOptions{MaxLoads: 1, MaxAge: time.Hour, StaleFor: time.Hour, SoftTimeout: time.Second})
		must(cache.Get(t.Context(), 3))
		pass(time.Hour)
		equal(t, "Stale", must(cache.GetEntry(t.Context(), 3)).Stale, true)
		pass(5 * time.Minute)
		equal(t, "calls, and calls at once", [2]int64{upstream.calls.Load(), upstream.busiest.Load()}, [2]int64{8, 1})
	})
	bubble(t, "and a slot that it has lent is not lost", func(t *testing.T) {
		upstream := &service{latency: time.Minute}
		cache := newCache(t, start(t), upstream.load, numberOptions{MaxLoads: 1})
		_, err := cache.GetOrCompute(t.Context(), -1, func(ctx context.Context) (int, error) {
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			return cache.Get(ctx, 0)
		})
		isErr(t, err, context.DeadlineExceeded)
		together(3, func(key int) { must(cache.Get(t.Context(), key+1)) })
		equal(t, "calls at once", upstream.busiest.Load(), 1)
	})
}
