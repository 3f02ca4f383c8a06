package api_test

import (
	"context"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func tagByKey(key string, _ int) api.EntryOptions {
	return api.EntryOptions{Tags: []string{key[:1], "all"}}
}

func slowlyTagByKey(key string, value int) api.EntryOptions {
	time.Sleep(time.Second)
	return tagByKey(key, value)
}

func TestInvalidation(t *testing.T) {
	ctx := context.Background()
	for name, invalidate := range map[string]func(*api.Runtime, *api.Cache[string, int]) (int, error){
		"Invalidate":    func(_ *api.Runtime, c *api.Cache[string, int]) (int, error) { return c.Invalidate(ctx, "k") },
		"InvalidateTag": func(_ *api.Runtime, c *api.Cache[string, int]) (int, error) { return c.InvalidateTag(ctx, "k") },
		"Clear":         func(_ *api.Runtime, c *api.Cache[string, int]) (int, error) { return c.Clear(ctx) },
		"Runtime.Clear": func(rt *api.Runtime, _ *api.Cache[string, int]) (int, error) { return rt.Clear(ctx, "ca") },
		"InvalidateFunc": func(_ *api.Runtime, c *api.Cache[string, int]) (int, error) {
			return c.InvalidateFunc(ctx, func(e api.Entry[string, int]) bool { return e.Key == "k" })
		},
	} {
		bubble(t, name+" removes and counts", func(t *testing.T) {
			rt := start(t)
			cache := newCache(t, rt, counting(), options{PerEntry: tagByKey})
			must(cache.Get(ctx, "k"))
			equal(t, "removed", must(invalidate(rt, cache)), 1)
			equal(t, "removed again", must(invalidate(rt, cache)), 0)
			equal(t, "next value", must(cache.Get(ctx, "k")), 2)
		})
		bubble(t, name+" covers a running computation", func(t *testing.T) {
			rt, gate := start(t), make(gated)
			cache := newCache(t, rt, gate.load, options{PerEntry: tagByKey})
			before := getting(ctx, cache, "k")
			must(invalidate(rt, cache))
			gate.give(1)
			after := getting(ctx, cache, "k")
			equal(t, "earlier caller", must(before.result()), 1)
			_, kept := cache.Peek("k")
			equal(t, "old value kept", kept, false)
			gate.give(2)
			equal(t, "later caller", must(after.result()), 2)
		})
		bubble(t, name+" keeps the old result from a later caller", func(t *testing.T) {
			rt, slow := start(t), counting()
			cache := newCache(t, rt, func(ctx context.Context, key string) (int, error) {
				defer time.Sleep(time.Millisecond)
				return slow(ctx, key)
			}, options{PerEntry: tagByKey})
			before := getting(ctx, cache, "k")
			must(invalidate(rt, cache))
			pass(time.Microsecond)
			equal(t, "later caller", must(cache.Get(ctx, "k")), 2)
			equal(t, "earlier caller", must(before.result()), 1)
		})
		bubble(t, name+" covers the writes that were sent before it", func(t *testing.T) {
			system := hostSystem(t)
			rt := startWith(t, api.Config{System: system})
			cache := newCache(t, rt, nil, options{PerEntry: slowlyTagByKey})
			system.Root.Send(cache.PID(), &messages.Put{Key: "k", Value: 1})
			isErr(t, cache.Set(ended(), "k", 2), context.Canceled)
			removed := must(invalidate(rt, cache))
			pass(time.Minute)
			_, kept := cache.Peek("k")
			equal(t, "old value kept", kept, false)
			equal(t, "removed", removed, 1)
		})
	}
	bubble(t, "Clear stops waiting for a write when its context ends, and removes the rest", func(t *testing.T) {
		cache := newCache(t, start(t), nil, options{PerEntry: slowlyTagByKey})
		isErr(t, cache.Set(ctx, "done", 1), nil)
		isErr(t, cache.Set(ended(), "slow", 1), context.Canceled)
		removed, err := cache.Clear(ended())
		isErr(t, err, context.Canceled)
		equal(t, "removed", removed, 1)
		pass(time.Minute)
	})
	bubble(t, "Set wins over a running computation", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{})
		before := getting(ctx, cache, "k")
		isErr(t, cache.Set(ctx, "k", 2), nil)
		equal(t, "value during the run", must(cache.Get(ctx, "k")), 2)
		gate.give(1)
		equal(t, "earlier caller", must(before.result()), 1)
		equal(t, "value after the run", must(cache.Get(ctx, "k")), 2)
	})
	bubble(t, "a tag spares other entries and computations", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{PerEntry: tagByKey})
		for _, key := range []string{"a1", "a2", "b1"} {
			isErr(t, cache.Set(ctx, key, 1), nil)
		}
		getting(ctx, cache, "b2")
		equal(t, "removed", must(cache.InvalidateTag(ctx, "a")), 2)
		gate.give(1)
		equal(t, "left", must(cache.InvalidateTag(ctx, "all")), 2)
		isErr(t, errOf(cache.InvalidateTag(ctx, "")), api.ErrInvalid)
	})
	bubble(t, "Runtime.Clear goes by prefix and spares trackers", func(t *testing.T) {
		rt := start(t)
		for _, name := range []string{"users/a", "users/b", "orders"} {
			must(must(api.Memoize(rt, name, counting(), options{})).Call(ctx, "k"))
		}
		tracker := must(api.NewTracker(rt, "users/payments", api.TrackerOptions[int]{}))
		must(tracker.Do(ctx, "id", "", returning(1, nil)))
		equal(t, "by prefix", must(rt.Clear(ctx, "users/")), 2)
		equal(t, "the rest", must(rt.Clear(ctx, "")), 1)
		equal(t, "records", tracker.Stats().Records, 1)
	})
}
