package api_test

import (
	"context"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// staleCache has the value 1 for the key "k", which has just gone stale.
func staleCache(t *testing.T, o options) (*api.Cache[string, int], gated) {
	gate := make(gated)
	o.MaxAge, o.StaleFor = time.Minute, time.Hour
	o.PerEntry = func(string, int) api.EntryOptions { return api.EntryOptions{Tags: []string{"tag"}} }
	cache := newCache(t, start(t), gate.load, o)
	isErr(t, cache.Set(t.Context(), "k", 1), nil)
	pass(time.Minute)
	return cache, gate
}

func entering(t *testing.T, cache *api.Cache[string, int]) *later[api.Entry[string, int]] {
	return begin(func() (api.Entry[string, int], error) { return cache.GetEntry(t.Context(), "k") })
}

func wantEntry(t *testing.T, call *later[api.Entry[string, int]], value int, stale bool) {
	t.Helper()
	equal(t, "pending", call.pending(), false)
	entry := must(call.result())
	equal(t, "the value", entry.Value, value)
	equal(t, "Stale", entry.Stale, stale)
}

func TestAStaleValue(t *testing.T) {
	bubble(t, "is not given while reloads work", func(t *testing.T) {
		cache, gate := staleCache(t, options{})
		_, found := cache.Peek("k")
		equal(t, "peeked or listed", found || len(collect(cache.Entries(t.Context()))) > 0, false)
		call := entering(t, cache)
		pass(time.Minute)
		gate.give(2)
		wantEntry(t, call, 2, false)
	})
	for name, fail := range map[string]func(gated){
		"an error": func(g gated) { g.fail(errBoom) }, "a panic": func(g gated) { g.end(panics) }, "a timeout": func(gated) { pass(5 * time.Minute) },
	} {
		bubble(t, "goes to every waiter after "+name, func(t *testing.T) {
			cache, gate := staleCache(t, options{})
			first, second := entering(t, cache), entering(t, cache)
			fail(gate)
			wantEntry(t, first, 1, true)
			wantEntry(t, second, 1, true)
			equal(t, "loads", cache.Stats().Loads, 1)
		})
	}
	bubble(t, "goes after StaleFor", func(t *testing.T) {
		cache, gate := staleCache(t, options{})
		pass(time.Hour - time.Second)
		call := entering(t, cache)
		pass(time.Second)
		gate.fail(errBoom)
		isErr(t, errOf(call.result()), errBoom)
		equal(t, "entries", cache.Stats().Entries, 0)
	})
	bubble(t, "goes when the key is not found", func(t *testing.T) {
		cache, gate := staleCache(t, options{})
		for _, err := range []error{api.ErrNotFound, errBoom} {
			call := entering(t, cache)
			gate.fail(err)
			isErr(t, errOf(call.result()), err)
		}
	})
	bubble(t, "outlasts its eviction during the reload", func(t *testing.T) {
		cache, gate := staleCache(t, options{MaxEntries: 1})
		call := entering(t, cache)
		isErr(t, cache.Set(t.Context(), "other", 0), nil)
		isErr(t, cache.Maintain(t.Context()), nil)
		equal(t, "evictions", cache.Stats().Evictions, 1)
		gate.fail(errBoom)
		wantEntry(t, call, 1, true)
	})
	bubble(t, "stands in for a key of a failed batch", func(t *testing.T) {
		cache, _ := staleCache(t, options{})
		fail := func(context.Context, []string) (map[string]int, error) { return nil, errBoom }
		equal(t, "the value", must(cache.GetMany(t.Context(), []string{"k"}, fail))["k"], 1)
		values, err := cache.GetMany(t.Context(), []string{"k", "cold"}, fail)
		isErr(t, err, errBoom)
		equal(t, "the value beside the error", values["k"], 1)
	})
	bubble(t, "is marked in a memo's entry and in a reply", func(t *testing.T) {
		system, upstream := actor.NewActorSystem(), &service{}
		defer system.Shutdown()
		rt := startWith(t, api.Config{System: system})
		defer rt.Close(t.Context())
		memo := must(api.Memoize(rt, "memo", upstream.load, numberOptions{MaxAge: time.Second, StaleFor: time.Hour}))
		equal(t, "Stale", must(memo.GetEntry(t.Context(), 1)).Stale, false)
		pass(time.Second)
		upstream.down.Store(true)
		equal(t, "Stale", must(memo.GetEntry(t.Context(), 1)).Stale, true)
		reply := must(system.Root.RequestFuture(memo.PID(), &messages.Get{Key: 1}, time.Second).Result()).(*messages.Value)
		equal(t, "the reply", *reply, messages.Value{Key: 1, Value: 0, Stale: true})
	})
}

func TestAnInvalidatedValueIsNeverServedAsStale(t *testing.T) {
	ctx := context.Background()
	for name, invalidate := range map[string]func(*api.Cache[string, int]) (int, error){
		"Invalidate":    func(c *api.Cache[string, int]) (int, error) { return c.Invalidate(ctx, "k") },
		"InvalidateTag": func(c *api.Cache[string, int]) (int, error) { return c.InvalidateTag(ctx, "tag") },
		"Clear":         func(c *api.Cache[string, int]) (int, error) { return c.Clear(ctx) },
		"InvalidateFunc": func(c *api.Cache[string, int]) (int, error) {
			return c.InvalidateFunc(ctx, func(e api.Entry[string, int]) bool { return e.Stale })
		},
	} {
		for _, during := range []bool{false, true} {
			bubble(t, name, func(t *testing.T) {
				cache, gate := staleCache(t, options{SoftTimeout: time.Millisecond, ErrorBackoff: time.Second})
				if during {
					entering(t, cache)
				}
				equal(t, "removed", must(invalidate(cache)), 1)
				call := entering(t, cache)
				pass(time.Millisecond)
				gate.fail(errBoom)
				isErr(t, errOf(call.result()), errBoom)
				isErr(t, errOf(cache.Get(ctx, "k")), errBoom)
			})
		}
	}
}

func TestAReloadThatBeginsDuringAnInvalidationKeepsNoStaleValue(t *testing.T) {
	bubble(t, "InvalidateFunc", func(t *testing.T) {
		cache, gate := staleCache(t, options{})
		var call *later[api.Entry[string, int]]
		must(cache.InvalidateFunc(t.Context(), func(api.Entry[string, int]) bool { call = entering(t, cache); return true }))
		gate.fail(errBoom)
		isErr(t, errOf(call.result()), errBoom)
	})
}

func TestSoftTimeout(t *testing.T) {
	bubble(t, "gives the stale value, and the reload goes on", func(t *testing.T) {
		cache, gate := staleCache(t, options{SoftTimeout: time.Second})
		call := entering(t, cache)
		pass(time.Second - 1)
		equal(t, "pending", call.pending(), true)
		pass(1)
		wantEntry(t, call, 1, true)
		wantEntry(t, entering(t, cache), 1, true)
		gate.give(2)
		wantEntry(t, entering(t, cache), 2, false)
		equal(t, "loads", cache.Stats().Loads, 1)
	})
	bubble(t, "does not hurry a cold key, nor lift LoadTimeout", func(t *testing.T) {
		cache, _ := staleCache(t, options{SoftTimeout: time.Second})
		call := getting(t.Context(), cache, "cold")
		pass(5*time.Minute - 1)
		equal(t, "pending", call.pending(), true)
		isErr(t, errOf(call.result()), api.ErrTimeout)
	})
	bubble(t, "counts the wait for a slot, and the reload keeps its place", func(t *testing.T) {
		cache, gate := staleCache(t, options{SoftTimeout: time.Second, MaxLoads: 1})
		getting(t.Context(), cache, "cold")
		call := entering(t, cache)
		pass(time.Second)
		wantEntry(t, call, 1, true)
		gate.give(0)
		gate.give(2)
		wantEntry(t, entering(t, cache), 2, false)
	})
	bubble(t, "holds for a batch", func(t *testing.T) {
		cache, gate := staleCache(t, options{SoftTimeout: time.Second})
		began := time.Now()
		values := must(cache.GetMany(t.Context(), []string{"k"}, func(ctx context.Context, _ []string) (map[string]int, error) {
			value, err := gate.work(ctx)
			return map[string]int{"k": value}, err
		}))
		equal(t, "the value", values["k"], 1)
		equal(t, "the wait", time.Since(began), time.Second)
		gate.give(2)
		wantEntry(t, entering(t, cache), 2, false)
	})
}

func TestJitterSpreadsExpiryAndRefresh(t *testing.T) {
	const keys = 2000
	for name, o := range map[string]numberOptions{
		"MaxAge": {MaxAge: 100 * time.Second, Jitter: 0.2}, "RefreshAfter": {RefreshAfter: 100 * time.Second, Jitter: 0.2},
	} {
		bubble(t, name, func(t *testing.T) {
			upstream := &service{}
			cache := newCache(t, start(t), upstream.load, o)
			loadsAfter := func(d time.Duration) int64 {
				pass(d)
				inTurn(keys, func(key int) { must(cache.Get(t.Context(), key)) })
				pass(0)
				return upstream.calls.Swap(0)
			}
			loadsAfter(0)
			equal(t, "loads within 80 s", loadsAfter(80*time.Second), 0)
			total := int64(0)
			for range 4 {
				loads := loadsAfter(5 * time.Second)
				atMost(t, "loads in a quarter of the range", loads, keys/3)
				total += loads
			}
			equal(t, "loads within 100 s", total, keys)
		})
	}
}

func TestSavingsAreCounted(t *testing.T) {
	bubble(t, "for hits and for waiters", func(t *testing.T) {
		upstream := &service{latency: time.Second}
		cache := newCache(t, start(t), upstream.load, numberOptions{PerEntry: func(key, _ int) api.EntryOptions { return api.EntryOptions{Cost: float64(key) / 4} }})
		together(3, func(int) { must(cache.Get(t.Context(), 1)) })
		inTurn(4, func(int) { equal(t, "Cost", must(cache.GetEntry(t.Context(), 8)).Cost, 2) })
		upstream.latency = time.Minute
		upstream.down.Store(true)
		isErr(t, errOf(cache.Get(t.Context(), 2)), errBoom)
		equal(t, "cost saved", cache.Stats().CostSaved, 2*0.25+3*2)
		equal(t, "time saved", cache.Stats().TimeSaved, 5*time.Second)
		isErr(t, cache.Set(t.Context(), -1, 0), api.ErrInvalid)
	})
}
