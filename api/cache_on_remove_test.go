package api_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestOnRemove(t *testing.T) {
	bubble(t, "names each cause", func(t *testing.T) {
		rt, gate, ctx := start(t), make(gated), t.Context()
		removed := make(chan string, 10)
		cache := newCache(t, rt, gate.load, options{
			MaxAge: time.Minute, StaleFor: time.Minute, MaxBytes: 100,
			Size: func(_ string, value int) int64 { return int64(value) },
			PerEntry: func(key string, _ int) api.EntryOptions {
				return map[string]api.EntryOptions{"unkept": {MaxAge: -1}, "bad": {Tags: []string{""}}}[key]
			},
			OnRemove: func(key string, value int, cause messages.Cause) {
				removed <- fmt.Sprint(key, "=", value, " ", cause)
			},
		})
		seen := func() string {
			var calls []string
			for len(removed) > 0 {
				calls = append(calls, <-removed)
			}
			return strings.Join(calls, ", ")
		}
		want := func(calls string) {
			t.Helper()
			isErr(t, cache.Maintain(ctx), nil)
			equal(t, "calls", seen(), calls)
		}
		set := func(key string, value int) { isErr(t, cache.Set(ctx, key, value), nil) }
		set("a", 1)
		set("a", 2)
		must(cache.Invalidate(ctx, "a"))
		want("a=1 replaced, a=2 invalidated")
		set("b", 60)
		set("c", 61)
		set("huge", 101)
		isErr(t, cache.Maintain(ctx), nil)
		equal(t, "evicted", strings.Count(seen(), "evicted"), 2)
		pass(time.Minute)
		want("")
		pass(time.Minute)
		want("c=61 expired")
		must(cache.GetOrCompute(ctx, "unkept", returning(3, nil)))
		isErr(t, errOf(cache.GetOrCompute(ctx, "bad", returning(4, nil))), api.ErrInvalid)
		isErr(t, cache.Set(ctx, "bad", 5), api.ErrInvalid)
		isErr(t, errOf(cache.GetOrCompute(ctx, "none", returning(6, api.ErrNotFound))), api.ErrNotFound)
		want("unkept=3 expired, bad=4 rejected")
		getting(ctx, cache, "d")
		set("d", 7)
		gate.give(8)
		want("d=8 invalidated")
		isErr(t, rt.Close(ctx), nil)
		isErr(t, cache.Set(ctx, "late", 9), api.ErrClosed)
		pass(time.Second)
		equal(t, "calls at Close", seen(), "d=7 closed")
	})
	bubble(t, "may block, panic and use the cache, and Close waits for it", func(t *testing.T) {
		rt, calls := start(t), 0
		var memo *api.Memo[int, int]
		memo = must(api.Memoize(rt, "memo", (&service{}).load, numberOptions{OnRemove: func(key, _ int, _ messages.Cause) {
			calls++
			_, _ = memo.Invalidate(context.Background(), key)
			time.Sleep(time.Minute)
			panic("kaboom")
		}}))
		began := time.Now()
		for key := range 10 {
			must(memo.Call(t.Context(), key))
			must(memo.Invalidate(t.Context(), key/2*2))
		}
		equal(t, "the callers' wait", time.Since(began), 0)
		isErr(t, rt.Close(t.Context()), nil)
		equal(t, "calls", calls, 10)
	})
	bubble(t, "does not hold Close past its context", func(t *testing.T) {
		rt := start(t)
		cache := newCache(t, rt, nil, options{OnRemove: func(string, int, messages.Cause) { time.Sleep(time.Hour) }})
		isErr(t, cache.Set(t.Context(), "a", 1), nil)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		isErr(t, rt.Close(ctx), context.DeadlineExceeded)
		pass(time.Hour)
	})
}

// Every option is on, and the runtime closes in the middle of the traffic.
func TestOnRemoveSeesEachValueOnceWhateverHappens(t *testing.T) {
	for seed := range uint64(20) {
		bubble(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			var made, running atomic.Int64
			var removals [20_000]atomic.Int32
			work := func(ctx context.Context) (int, error) {
				if running.Add(1) > 4 {
					t.Error("more than MaxLoads are running")
				}
				defer running.Add(-1)
				if time.Sleep(rand.N(30 * time.Millisecond)); rand.N(5) == 0 {
					return 0, errBoom
				}
				return int(made.Add(1)), nil
			}
			workMany := func(ctx context.Context, keys []int) (map[int]int, error) {
				first, err := work(ctx)
				if err != nil {
					return nil, err
				}
				values := map[int]int{keys[0]: first}
				for _, key := range keys[1:] {
					values[key] = int(made.Add(1))
				}
				return values, nil
			}
			rt := start(t)
			cache := newCache(t, rt, nil, numberOptions{
				MaxEntries: 12, MaxAge: 40 * time.Millisecond, RefreshAfter: 20 * time.Millisecond, Jitter: 0.5, LoadTimeout: 25 * time.Millisecond,
				StaleFor: 50 * time.Millisecond, SoftTimeout: 5 * time.Millisecond, ErrorBackoff: 3 * time.Millisecond, BreakAfter: 4,
				MaxLoads: 4, LoadMany: workMany, BatchSize: 3, BatchWait: time.Millisecond,
				OnRemove: func(_, value int, _ messages.Cause) { removals[value].Add(1) },
			})
			together(9, func(caller int) {
				random := rand.New(rand.NewPCG(seed, uint64(caller)))
				if caller == 0 {
					time.Sleep(600 * time.Millisecond)
					_ = rt.Close(ended())
					return
				}
				for range 100 {
					key := random.IntN(20)
					ctx, cancel := context.WithTimeout(t.Context(), time.Duration(random.IntN(40))*time.Millisecond)
					switch random.IntN(12) {
					case 0:
						_, _ = cache.Invalidate(ctx, key)
					case 1:
						_, _ = cache.GetMany(ctx, []int{key, key + 1, key + 2, key + 3}, nil)
					case 2, 3:
						_, _ = cache.GetOrCompute(ctx, key, work)
					case 4:
						if value := int(made.Add(1)); cache.Set(t.Context(), key, value) != nil {
							removals[value].Add(1)
						}
					default:
						_, _ = cache.Get(ctx, key)
					}
					cancel()
				}
			})
			pass(time.Minute)
			for value := range made.Load() {
				equal(t, fmt.Sprint("removals of value ", value+1), removals[value+1].Load(), 1)
			}
			stats := cache.Stats()
			equal(t, "what is left", [4]int64{stats.Entries, stats.Waiters, stats.QueuedLoads, stats.Abandoned}, [4]int64{})
		})
	}
}
