package api_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestBreaker(t *testing.T) {
	opens := func(t *testing.T, fail func(*api.Cache[string, int], string)) bool {
		cache := newCache(t, start(t), nil, options{BreakAfter: 3, LoadTimeout: time.Minute})
		for i := range 3 {
			fail(cache, fmt.Sprint(i))
			synctest.Wait()
		}
		return cache.Stats().BreakerOpen
	}
	with := func(work func(context.Context) (int, error)) func(*api.Cache[string, int], string) {
		return func(c *api.Cache[string, int], key string) { _, _ = c.GetOrCompute(context.Background(), key, work) }
	}
	for name, c := range map[string]struct {
		fail  func(*api.Cache[string, int], string)
		opens bool
	}{
		"errors":                 {with(returning(0, errBoom)), true},
		"panics":                 {with(func(context.Context) (int, error) { return panics() }), true},
		"timeouts":               {with(gated(nil).work), true},
		"a client's own timeout": {with(returning(0, context.DeadlineExceeded)), true},
		"failed batches": {func(c *api.Cache[string, int], key string) {
			_, _ = c.GetMany(context.Background(), []string{key}, func(context.Context, []string) (map[string]int, error) { return nil, errBoom })
		}, true},
		"not found": {with(returning(0, api.ErrNotFound)), false},
		"no loader": {with(nil), false},
		"callers' deadlines": {func(c *api.Cache[string, int], key string) {
			ctx, cancel := context.WithTimeout(context.Background(), time.Second)
			defer cancel()
			_, _ = c.GetOrCompute(ctx, key, func(context.Context) (int, error) { return gated(nil).work(ctx) })
		}, false},
		"callers' cancellations": {func(c *api.Cache[string, int], key string) {
			ctx, cancel := context.WithCancel(context.Background())
			_, _ = c.GetOrCompute(ctx, key, func(context.Context) (int, error) { cancel(); return 0, fmt.Errorf("get: %w", ctx.Err()) })
		}, false},
		"invalidated loads": {func(c *api.Cache[string, int], key string) {
			ctx, cancel := context.WithTimeout(context.Background(), time.Second)
			defer cancel()
			_, _ = c.GetOrCompute(ctx, key, gated(nil).work)
			must(c.Invalidate(context.Background(), key))
		}, false},
	} {
		bubble(t, name, func(t *testing.T) { equal(t, "open", opens(t, c.fail), c.opens) })
	}
	bubble(t, "one load at a time probes", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{BreakAfter: 1})
		secret := errors.New("no price for tenant-a")
		_, _ = cache.GetOrCompute(t.Context(), "a", returning(0, secret))
		wantRefusal := func() {
			t.Helper()
			err := errOf(cache.Get(t.Context(), "c"))
			isErr(t, err, api.ErrOverloaded)
			equal(t, "another key's error is quoted", strings.Contains(err.Error(), "tenant"), false)
		}
		pass(time.Second - 1)
		wantRefusal()
		pass(1)
		probe := getting(t.Context(), cache, "b")
		pass(time.Minute)
		wantRefusal()
		gate.give(1)
		equal(t, "the probe's value", must(probe.result()), 1)
		equal(t, "a later value", must(cache.GetOrCompute(t.Context(), "c", returning(2, nil))), 2)
	})
	bubble(t, "a probe may read its own cache", func(t *testing.T) {
		var cache *api.Cache[int, int]
		cache = newCache(t, start(t), func(ctx context.Context, n int) (int, error) {
			if n == 0 {
				return 7, nil
			}
			return cache.Get(ctx, n-1)
		}, numberOptions{BreakAfter: 1})
		_, _ = cache.GetOrCompute(t.Context(), -1, returning(0, errBoom))
		pass(time.Second)
		equal(t, "the value", must(cache.Get(t.Context(), 100)), 7)
		equal(t, "open", cache.Stats().BreakerOpen, false)
	})
	for name, o := range map[string]struct {
		badKeys int
		numberOptions
	}{"one busy key that always fails": {1, numberOptions{BreakAfter: 5}}, "ten such keys": {10, numberOptions{BreakAfter: 5, ErrorBackoff: time.Second}}} {
		bubble(t, "is not kept open by "+name, func(t *testing.T) {
			cache := newCache(t, start(t), func(_ context.Context, key int) (int, error) {
				if key < 0 {
					return 0, errBoom
				}
				return key, nil
			}, o.numberOptions)
			for tick := range 1200 {
				inTurn(o.badKeys, func(key int) { isErr(t, errOf(cache.Get(t.Context(), -1-key)), errBoom) })
				if pass(50 * time.Millisecond); tick%10 == 9 && errOf(cache.Get(t.Context(), tick)) != nil && tick > 300 {
					t.Fatalf("a sound key is refused after %d seconds", tick/20)
				}
			}
		})
	}
	bubble(t, "lets a sound service have twice as many loads with each round", func(t *testing.T) {
		upstream, began := &service{latency: 100 * time.Millisecond}, time.Now()
		cache := newCache(t, start(t), upstream.load, numberOptions{BreakAfter: 5})
		together(1900, func(key int) { must(cache.Get(t.Context(), key)) })
		atMost(t, "the time", time.Since(began), 7*upstream.latency)
	})
	bubble(t, "is not shut by loads that hang", func(t *testing.T) {
		cache := newCache(t, start(t), gated(nil).load, options{BreakAfter: 5})
		inTurn(64, func(key int) { getting(t.Context(), cache, fmt.Sprint(key)) })
		began := time.Now()
		must(cache.GetOrCompute(t.Context(), "sound", returning(1, nil)))
		atMost(t, "the wait", time.Since(began), time.Second)
	})
	bubble(t, "a load from before the outage does not reopen it", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{BreakAfter: 1})
		getting(t.Context(), cache, "old")
		_, _ = cache.GetOrCompute(t.Context(), "a", returning(0, errBoom))
		pass(time.Second)
		must(cache.GetOrCompute(t.Context(), "a", returning(1, nil)))
		gate.fail(errBoom)
		equal(t, "open", cache.Stats().BreakerOpen, false)
	})
}
