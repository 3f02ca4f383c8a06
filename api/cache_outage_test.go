package api_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

// service is an upstream that answers with its generation, and counts its calls.
type service struct {
	latency                    time.Duration
	down                       atomic.Bool
	generation                 atomic.Int64
	calls, concurrent, busiest atomic.Int64
}

func (s *service) load(context.Context, int) (int, error) {
	s.calls.Add(1)
	defer s.concurrent.Add(-1)
	for now, most := s.concurrent.Add(1), s.busiest.Load(); now > most && !s.busiest.CompareAndSwap(most, now); {
		most = s.busiest.Load()
	}
	if time.Sleep(s.latency); s.down.Load() {
		return 0, errBoom
	}
	return int(s.generation.Load()), nil
}

type numberOptions = api.CacheOptions[int, int]

// together calls do for 0 to n-1 at once, and waits.
func together(n int, do func(int)) {
	var callers sync.WaitGroup
	for i := range n {
		callers.Go(func() { do(i) })
	}
	callers.Wait()
}

func inTurn(n int, do func(int)) {
	for i := range n {
		do(i)
	}
}

func atMost[N int | int64 | time.Duration](t *testing.T, what string, got, limit N) {
	t.Helper()
	if got > limit {
		t.Errorf("%s = %v, want at most %v", what, got, limit)
	}
}

func TestAnOutageCostsFewCallsAndNoErrors(t *testing.T) {
	for name, c := range map[string]struct {
		each    func(int, func(int))
		latency time.Duration
	}{"at once": {together, 50 * time.Millisecond}, "at once, failing slowly": {together, 5 * time.Second}, "in turn": {inTurn, 0}} {
		bubble(t, name, func(t *testing.T) {
			const keys = 1000
			upstream := &service{latency: c.latency}
			cache := newCache(t, start(t), upstream.load, numberOptions{MaxAge: time.Minute, StaleFor: time.Hour, ErrorBackoff: time.Second, BreakAfter: 5})
			readAll := func() (fresh int64) {
				c.each(keys, func(key int) {
					if entry := must(cache.GetEntry(t.Context(), key)); entry.Stale != (int64(entry.Value) < upstream.generation.Load()) {
						t.Errorf("value %d has Stale = %v", entry.Value, entry.Stale)
					} else if !entry.Stale {
						atomic.AddInt64(&fresh, 1)
					}
				})
				return fresh
			}
			readAll()
			pass(2 * time.Minute)
			upstream.down.Store(true)
			upstream.generation.Store(1)
			upstream.calls.Store(0)
			for range 60 {
				readAll()
				pass(time.Second)
			}
			atMost(t, "calls", upstream.calls.Load(), 140)
			equal(t, "stale serves", cache.Stats().StaleServes, 60*keys)
			equal(t, "breaker open", cache.Stats().BreakerOpen, true)

			upstream.down.Store(false)
			upstream.latency = min(c.latency, 50*time.Millisecond)
			upstream.calls.Store(0)
			upstream.busiest.Store(0)
			for seconds := 0; readAll() < keys; seconds++ {
				if pass(time.Second); seconds > 6 {
					t.Fatal("the values are still stale")
				}
			}
			equal(t, "calls after the outage", upstream.calls.Load(), keys)
			atMost(t, "calls at once after the outage", upstream.busiest.Load(), 64)
			equal(t, "breaker open", cache.Stats().BreakerOpen, false)
		})
	}
}

func TestErrorBackoff(t *testing.T) {
	bubble(t, "doubles up to a minute, and ends with a success", func(t *testing.T) {
		upstream := &service{}
		cache := newCache(t, start(t), upstream.load, numberOptions{MaxAge: time.Second, ErrorBackoff: 10 * time.Second})
		wantWaits := func(seconds ...time.Duration) {
			upstream.down.Store(true)
			for _, wait := range seconds {
				equal(t, "the error", errOf(cache.Get(t.Context(), 1)), errBoom)
				pass(wait*time.Second - 1)
				isErr(t, errOf(cache.Get(t.Context(), 1)), errBoom)
				isErr(t, errOf(cache.Get(t.Context(), 1)), api.ErrOverloaded)
				equal(t, "awake", cache.Stats().AwakeActors, 0)
				pass(1)
			}
		}
		wantWaits(10, 20, 40, 60, 60)
		upstream.down.Store(false)
		must(cache.Get(t.Context(), 1))
		pass(time.Second)
		wantWaits(10, 20)
		pass(time.Minute + time.Second)
		wantWaits(10)
		equal(t, "calls", upstream.calls.Load(), 9)
		equal(t, "refused", cache.Stats().Refused, 16)
	})
	bubble(t, "lets no waiter take over, and spares other keys", func(t *testing.T) {
		upstream := &service{latency: time.Second}
		upstream.down.Store(true)
		cache := newCache(t, start(t), upstream.load, numberOptions{ErrorBackoff: time.Minute})
		together(10, func(int) { isErr(t, errOf(cache.Get(t.Context(), 1)), errBoom) })
		equal(t, "calls", upstream.calls.Load(), 1)
		upstream.down.Store(false)
		must(cache.Get(t.Context(), 2))
	})
	for name, end := range map[string]func(*api.Cache[int, int]){
		"Invalidate": func(c *api.Cache[int, int]) { must(c.Invalidate(context.Background(), 1)) },
		"Clear":      func(c *api.Cache[int, int]) { must(c.Clear(context.Background())) },
	} {
		bubble(t, "ends with "+name, func(t *testing.T) {
			upstream := &service{}
			upstream.down.Store(true)
			cache := newCache(t, start(t), upstream.load, numberOptions{ErrorBackoff: time.Minute})
			isErr(t, errOf(cache.Get(t.Context(), 1)), errBoom)
			upstream.down.Store(false)
			end(cache)
			must(cache.Get(t.Context(), 1))
		})
	}
	bubble(t, "holds refreshes back", func(t *testing.T) {
		upstream := &service{}
		cache := newCache(t, start(t), upstream.load, numberOptions{RefreshAfter: time.Second, ErrorBackoff: time.Minute})
		must(cache.Get(t.Context(), 1))
		upstream.down.Store(true)
		for range 90 {
			pass(time.Second)
			must(cache.Get(t.Context(), 1))
		}
		equal(t, "calls", upstream.calls.Load(), 3)
	})
}
