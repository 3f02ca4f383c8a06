package main

import (
	"context"
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/viccon/sturdyc"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

const (
	latency    = 20 * time.Millisecond
	refreshAge = 500 * time.Millisecond
	batchSize  = 100
	batchWait  = 10 * time.Millisecond
)

type service struct {
	down                                atomic.Bool
	generation, calls, running, busiest atomic.Int64
}

func (s *service) call(context.Context) (int64, error) {
	s.calls.Add(1)
	defer s.running.Add(-1)
	for now, most := s.running.Add(1), s.busiest.Load(); now > most && !s.busiest.CompareAndSwap(most, now); {
		most = s.busiest.Load()
	}
	if time.Sleep(latency); s.down.Load() {
		return 0, errors.New("the service is down")
	}
	return s.generation.Load(), nil
}

func (s *service) callMany(ctx context.Context, ids []string) (map[string]int64, error) {
	value, err := s.call(ctx)
	if err != nil {
		return nil, err
	}
	values := make(map[string]int64, len(ids))
	for _, id := range ids {
		values[id] = value
	}
	return values, nil
}

type options = api.CacheOptions[string, int64]

func keyactorWith(o func(*service) options) func(*api.Runtime, *service) reader {
	return func(rt *api.Runtime, s *service) reader {
		cache := bench.Must(api.NewCache(rt, "cache", func(ctx context.Context, _ string) (int64, error) { return s.call(ctx) }, o(s)))
		return func(key int) (int64, error) { return cache.Get(context.Background(), strconv.Itoa(key)) }
	}
}

func newSturdyc(refreshAfter time.Duration, more ...sturdyc.Option) *sturdyc.Client[int64] {
	// It wants a range for the refresh, and refreshes in the caller only after an hour.
	early := sturdyc.WithEarlyRefreshes(refreshAfter-time.Millisecond, refreshAfter, time.Hour, time.Second)
	return sturdyc.New[int64](10*keys, 10, 2*time.Hour, 10, append(more, early)...)
}

var outageContenders = []contender{
	{"keyactor, StaleFor, ErrorBackoff and BreakAfter", keyactorWith(func(*service) options {
		return options{MaxAge: maxAge, StaleFor: time.Hour, ErrorBackoff: time.Second, BreakAfter: 5}
	})},
	{"keyactor, MaxAge alone", keyactorWith(func(*service) options { return options{MaxAge: maxAge} })},
	{"sturdyc, early refreshes", func(_ *api.Runtime, s *service) reader {
		cache := newSturdyc(maxAge)
		return func(key int) (int64, error) { return cache.GetOrFetch(context.Background(), strconv.Itoa(key), s.call) }
	}},
}

var batchContenders = []contender{
	{"keyactor, LoadMany", keyactorWith(func(s *service) options {
		return options{LoadMany: s.callMany, BatchSize: batchSize, BatchWait: batchWait, RefreshAfter: refreshAge}
	})},
	{"sturdyc, refresh coalescing", func(_ *api.Runtime, s *service) reader {
		cache := newSturdyc(refreshAge, sturdyc.WithRefreshCoalescing(batchSize, batchWait))
		keyOf := cache.BatchKeyFn("key")
		return func(key int) (int64, error) {
			id := strconv.Itoa(key)
			values, err := cache.GetOrFetchBatch(context.Background(), []string{id}, keyOf, s.callMany)
			return values[id], err
		}
	}},
}
