package api_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestHerd(t *testing.T) {
	bubble(t, "10,000 callers cause one computation", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{})
		var right atomic.Int64
		var callers sync.WaitGroup
		for range 10_000 {
			callers.Go(func() {
				if value, err := cache.Get(t.Context(), "k"); value == 7 && err == nil {
					right.Add(1)
				}
			})
		}
		synctest.Wait()
		equal(t, "waiters", cache.Stats().Waiters, 10_000)
		gate.give(7)
		callers.Wait()
		equal(t, "right answers", right.Load(), 10_000)
		equal(t, "stats", cache.Stats(), api.Stats{Misses: 10_000, Loads: 1, Entries: 1})
	})
	bubble(t, "a slow key delays no other", func(t *testing.T) {
		cache := newCache(t, start(t), make(gated).load, options{})
		slow := getting(t.Context(), cache, "slow")
		equal(t, "other key", must(cache.GetOrCompute(t.Context(), "fast", returning(2, nil))), 2)
		equal(t, "slow key pending", slow.pending(), true)
	})
	bubble(t, "waiters past the limit are refused", func(t *testing.T) {
		cache := newCache(t, start(t), make(gated).load, options{MaxWaiters: 2})
		getting(t.Context(), cache, "k")
		getting(t.Context(), cache, "k")
		isErr(t, errOf(cache.Get(t.Context(), "k")), api.ErrOverloaded)
	})
	bubble(t, "or sleep and ask again", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{MaxWaiters: 1, WaiterRetry: time.Second})
		getting(t.Context(), cache, "k")
		extra := getting(t.Context(), cache, "k")
		pass(2500 * time.Millisecond)
		equal(t, "waiters", cache.Stats().Waiters, 1)
		gate.give(7)
		equal(t, "value", must(extra.result()), 7)
	})
}

func TestFailure(t *testing.T) {
	fails := func() (int, error) { return 0, errBoom }
	for name, failure := range map[string]struct {
		how  func() (int, error)
		want error
	}{"error": {fails, errBoom}, "panic": {panics, api.ErrCrashed}, "Goexit": {exits, api.ErrCrashed}} {
		bubble(t, name+" goes to its caller, and the next takes over", func(t *testing.T) {
			gate := make(gated)
			cache := newCache(t, start(t), gate.load, options{})
			first := getting(t.Context(), cache, "k")
			second := begin(func() (int, error) { return cache.GetOrCompute(t.Context(), "k", returning(2, nil)) })
			third := getting(t.Context(), cache, "k")
			gate.end(failure.how)
			isErr(t, errOf(first.result()), failure.want)
			if crash, ok := errors.AsType[*api.CrashError](first.err); ok && !strings.Contains(string(crash.Stack), "helpers_test.go") {
				t.Errorf("the stack does not show the crash:\n%s", crash.Stack)
			}
			equal(t, "second", must(second.result()), 2)
			equal(t, "third", must(third.result()), 2)
		})
	}
	bubble(t, "after MaxAttempts all get the last error, and nothing is cached", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{MaxAttempts: 2})
		var calls []*later[int]
		for range 4 {
			calls = append(calls, getting(t.Context(), cache, "k"))
		}
		last := errors.New("last")
		gate.fail(errBoom)
		gate.fail(last)
		for i, want := range []error{errBoom, last, last, last} {
			isErr(t, errOf(calls[i].result()), want)
		}
		equal(t, "next value", must(cache.GetOrCompute(t.Context(), "k", returning(5, nil))), 5)
	})
	bubble(t, "a callback's panic hurts only its call", func(t *testing.T) {
		cache := newCache(t, start(t), counting(), options{PerEntry: func(key string, _ int) api.EntryOptions {
			if key == "bad" {
				panic("kaboom")
			}
			return api.EntryOptions{}
		}})
		isErr(t, errOf(cache.Get(t.Context(), "bad")), api.ErrCrashed)
		isErr(t, cache.Set(t.Context(), "bad", 1), api.ErrCrashed)
		equal(t, "other key", must(cache.Get(t.Context(), "good")), 2)
		isErr(t, errOf(cache.InvalidateFunc(t.Context(), func(api.Entry[string, int]) bool { panic("kaboom") })), api.ErrCrashed)
		equal(t, "entries", cache.Stats().Entries, 1)
	})
}

type testKey struct{}

func TestLeaving(t *testing.T) {
	bubble(t, "the computation outlives its first caller, with its values", func(t *testing.T) {
		cache := newCache(t, start(t), func(ctx context.Context, _ string) (int, error) {
			time.Sleep(time.Minute)
			return ctx.Value(testKey{}).(int), ctx.Err()
		}, options{})
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), testKey{}, 9), time.Second)
		defer cancel()
		isErr(t, errOf(cache.Get(ctx, "k")), context.DeadlineExceeded)
		equal(t, "waiters", cache.Stats().Waiters, 0)
		pass(time.Minute)
		value, _ := cache.Peek("k")
		equal(t, "cached value", value, 9)
	})
	bubble(t, "a caller that leaves frees its place", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, options{MaxWaiters: 2})
		ctx, leave := context.WithCancel(t.Context())
		getting(t.Context(), cache, "k")
		leaver := getting(ctx, cache, "k")
		leave()
		isErr(t, errOf(leaver.result()), context.Canceled)
		next := getting(t.Context(), cache, "k")
		gate.give(3)
		equal(t, "value", must(next.result()), 3)
	})
	bubble(t, "LoadTimeout abandons a loader that ignores it", func(t *testing.T) {
		var cause error
		cache := newCache(t, start(t), func(ctx context.Context, _ string) (int, error) {
			time.Sleep(time.Minute)
			cause = context.Cause(ctx)
			return 1, nil
		}, options{LoadTimeout: time.Second})
		began := time.Now()
		first, second := getting(t.Context(), cache, "k"), getting(t.Context(), cache, "k")
		isErr(t, errOf(first.result()), api.ErrTimeout)
		isErr(t, errOf(second.result()), api.ErrTimeout)
		equal(t, "wait", time.Since(began), time.Second)
		must(cache.GetOrCompute(t.Context(), "k", returning(2, nil)))
		pass(time.Minute)
		isErr(t, cause, api.ErrTimeout)
		equal(t, "value after the late result", must(cache.Get(t.Context(), "k")), 2)
	})
}

func TestRecursion(t *testing.T) {
	bubble(t, "Fibonacci", func(t *testing.T) {
		var fib *api.Cache[int, int]
		fib = newCache(t, start(t), func(ctx context.Context, n int) (int, error) {
			if n < 2 {
				return n, nil
			}
			return must(fib.Get(ctx, n-1)) + must(fib.Get(ctx, n-2)), nil
		}, api.CacheOptions[int, int]{})
		equal(t, "fib(80)", must(fib.Get(t.Context(), 80)), 23416728348467685)
		equal(t, "loads", fib.Stats().Loads, 81)
	})
	bubble(t, "a cycle that two callers enter from both ends", func(t *testing.T) {
		var cache *api.Cache[string, int]
		cache = newCache(t, start(t), func(ctx context.Context, key string) (int, error) {
			time.Sleep(time.Second)
			return cache.Get(ctx, map[string]string{"a": "b", "b": "a", "self": "self"}[key])
		}, options{})
		for _, call := range []*later[int]{getting(t.Context(), cache, "a"), getting(t.Context(), cache, "b"), getting(t.Context(), cache, "self")} {
			isErr(t, errOf(call.result()), api.ErrCycle)
		}
	})
}
