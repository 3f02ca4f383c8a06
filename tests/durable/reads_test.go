package durable

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/store"
)

// upperMany counts its calls.
func upperMany(calls *atomic.Int64) func(context.Context, []string) (map[string]string, error) {
	return func(_ context.Context, keys []string) (map[string]string, error) {
		calls.Add(1)
		values := map[string]string{}
		for _, key := range keys {
			values[key] = strings.ToUpper(key)
		}
		return values, nil
	}
}

func TestAValueFromTheStoreIsRefreshedWhenDue(t *testing.T) {
	for name, options := range map[string]wordOptions{
		"kept in memory":  {RefreshAfter: time.Minute},
		"too large to be": {RefreshAfter: time.Minute, MaxBytes: 1},
	} {
		t.Run(name, func(t *testing.T) {
			onFile(t, func(t *testing.T, path string) {
				first := start(t, path)
				cache := first.upper(options)
				for _, key := range []string{"a", "b", "c"} {
					ok(t, cache.Set(t.Context(), key, "old"))
				}
				first.stop(t)
				time.Sleep(time.Minute)

				cache = start(t, path).upper(options)
				var calls atomic.Int64
				equal(t, "value", must(cache.Get(t.Context(), "a")), "old")
				equal(t, "values", must(cache.GetMany(t.Context(), []string{"b", "c"}, upperMany(&calls))), map[string]string{"b": "old", "c": "old"})
				time.Sleep(time.Second)
				equal(t, "refreshes", cache.Stats().Refreshes, 3)
				equal(t, "calls of the batch", calls.Load(), 1)
				equal(t, "further loads", get(t, cache, "a", "b", "c"), 0)
			})
		})
	}
}

func TestANotFoundKeepsItsTextInTheStore(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		options := wordOptions{NotFoundAge: time.Hour}
		for _, text := range []string{"user 7 was deleted", strings.Repeat("é", 5000)} {
			answer, key := fmt.Errorf("%s: %w", text, api.ErrNotFound), text[:4]
			_, _ = start(t, path).upper(options).GetOrCompute(t.Context(), key, func(context.Context) (string, error) { return "", answer })
			_, err := start(t, path).upper(options).Get(t.Context(), key)
			wantError(t, err, api.ErrNotFound)
			equal(t, "text", err.Error(), answer.Error()[:min(len(answer.Error()), 4096)])
		}
	})
}

func TestABatchTakesOverFromAnotherProcessInOneCall(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		keys, failing, waiting := numbered(200), start(t, path).upper(wordOptions{}), start(t, path).upper(wordOptions{})
		go failing.GetMany(t.Context(), keys, func(context.Context, []string) (map[string]string, error) { //nolint:errcheck // It fails.
			time.Sleep(3333 * time.Millisecond)
			return nil, errInjected
		})
		time.Sleep(time.Second)
		var calls atomic.Int64
		equal(t, "values", len(must(waiting.GetMany(t.Context(), keys, upperMany(&calls)))), 200)
		equal(t, "calls", calls.Load(), 1)
		equal(t, "misses", waiting.Stats().Misses, 200)
	})
}

func TestABatchThatEndsEarlyGivesUpItsClaims(t *testing.T) {
	for name, c := range map[string]struct {
		load func()
		want error
	}{
		"by a panic":   {func() { panic("kaboom") }, api.ErrCrashed},
		"by a timeout": {func() { time.Sleep(3 * time.Second) }, api.ErrTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			onFile(t, func(t *testing.T, path string) {
				s := start(t, path)
				_, err := s.upper(wordOptions{LoadTimeout: time.Second}).GetMany(t.Context(), numbered(100),
					func(context.Context, []string) (map[string]string, error) { c.load(); return nil, nil })
				wantError(t, err, c.want)
				time.Sleep(time.Second)
				equal(t, "claims", len(s.records(t, store.Query{Claimed: true})), 0)
				time.Sleep(time.Second)
			})
		})
	}
}

func TestALargeStoredBatchNeedsFewGoroutines(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		var calls atomic.Int64
		keys, before := numbered(2000), runtime.NumGoroutine()
		must(start(t, path).upper(wordOptions{}).GetMany(t.Context(), keys, func(ctx context.Context, missing []string) (map[string]string, error) {
			if started := runtime.NumGoroutine() - before; started > 500 {
				t.Errorf("%d goroutines were started", started)
			}
			return upperMany(&calls)(ctx, missing)
		}))
		equal(t, "values after a restart", len(must(start(t, path).upper(wordOptions{}).GetMany(t.Context(), keys, upperMany(&calls)))), 2000)
		equal(t, "calls", calls.Load(), 1)
	})
}

func TestTheMaxAgeOfACallIsStored(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		options := wordOptions{MaxAge: 10 * time.Second}
		cache := start(t, path).upper(options)
		get(t, cache.WithMaxAge(time.Second), "short")
		get(t, cache.WithMaxAge(time.Hour), "long")
		ok(t, cache.WithMaxAge(time.Hour).Set(t.Context(), "set", "SET"))
		time.Sleep(time.Second)
		equal(t, "loads within the cache's age", get(t, start(t, path).upper(options), "short"), 1)
		time.Sleep(options.MaxAge)
		equal(t, "loads past the cache's age", get(t, start(t, path).upper(options), "long", "set"), 0)
	})
}

// rejecting is a policy that checks reads.
type rejecting struct {
	filter.Policy
	rejects func(filter.Read) bool
}

func (p rejecting) AcceptRead(read filter.Read) bool { return !p.rejects(read) }

func TestARejectedValueDoesNotComeBackFromTheStore(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		ok(t, start(t, path).upper(wordOptions{}).Set(t.Context(), "a", "revoked"))
		cache := start(t, path).upper(wordOptions{Strategy: func(c filter.Capacity) filter.Policy {
			return rejecting{filter.LRU()(c), func(read filter.Read) bool { return read.Value == "revoked" || read.Hits > 1 }}
		}})
		equal(t, "loads for a stored value", get(t, cache, "a"), 1)
		equal(t, "loads for two hits", get(t, cache, "a", "a"), 0)
		equal(t, "loads for the third", get(t, cache, "a"), 1)
		get(t, cache, "a", "a")
		var calls atomic.Int64
		must(cache.GetMany(t.Context(), []string{"a"}, upperMany(&calls)))
		equal(t, "calls of a batch", calls.Load(), 1)
	})
}
