package main

import (
	"context"
	"errors"

	"github.com/dgraph-io/ristretto/v2"
	"github.com/maypok86/otter/v2"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

// replay is one run of a trace through an empty cache.
type replay struct {
	keys     []string
	capacity int
	cost     pricing

	misses int
	paid   float64
}

func (r *replay) miss(key string) {
	r.misses++
	r.paid += r.cost(key)
}

// replayer reads the keys in order, and reports each miss.
type replayer func(*replay) error

// contender is one column of the table.
type contender struct {
	name   string
	replay replayer
}

// allContenders lists the columns. With maintain, keyactor's caches finish
// evicting after each miss.
func allContenders(maintain bool) []contender {
	return []contender{
		{"Adaptive", keyactorWith(filter.Adaptive(), maintain)},
		{"CostAware", keyactorWith(filter.CostAware(), maintain)},
		{"SecondSight", keyactorWith(filter.SecondSight(), maintain)},
		{"LRU", keyactorWith(filter.LRU(), maintain)},
		{"otter", replayOtter},
		{"ristretto", replayRistretto},
		{"plain-LRU", replayLRU},
		{"optimal", replayOptimal},
	}
}

func keyactorWith(strategy filter.Strategy, maintain bool) replayer {
	return func(r *replay) (err error) {
		ctx := context.Background()
		runtime, err := api.Start(api.Config{})
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, runtime.Close(ctx)) }()

		var loaded bool
		load := func(context.Context, string) (struct{}, error) {
			loaded = true
			return struct{}{}, nil
		}
		cache, err := api.NewCache(runtime, "replay", load, api.CacheOptions[string, struct{}]{
			MaxEntries: r.capacity,
			Strategy:   strategy,
			PerEntry:   func(key string, _ struct{}) api.EntryOptions { return api.EntryOptions{Cost: r.cost(key)} },
		})
		if err != nil {
			return err
		}
		for _, key := range r.keys {
			loaded = false
			if _, err := cache.Get(ctx, key); err != nil {
				return err
			}
			if !loaded {
				continue
			}
			if r.miss(key); maintain {
				if err := cache.Maintain(ctx); err != nil {
					return err
				}
			}
		}
		return nil
	}
}

func replayOtter(r *replay) error {
	cache, err := otter.New(&otter.Options[string, struct{}]{
		MaximumSize: r.capacity,
		// With this otter counts frequencies from the start, which gains it hits.
		InitialCapacity: r.capacity,
		Executor:        func(task func()) { task() },
	})
	if err != nil {
		return err
	}
	defer cache.StopAllGoroutines()
	for _, key := range r.keys {
		if _, found := cache.GetIfPresent(key); !found {
			r.miss(key)
			cache.Set(key, struct{}{})
		}
	}
	return nil
}

func replayRistretto(r *replay) error {
	// These are the values that ristretto's documentation advises.
	cache, err := ristretto.NewCache(&ristretto.Config[string, struct{}]{
		NumCounters:        10 * int64(r.capacity),
		MaxCost:            int64(r.capacity),
		BufferItems:        64,
		IgnoreInternalCost: true,
	})
	if err != nil {
		return err
	}
	defer cache.Close()
	for _, key := range r.keys {
		if _, found := cache.Get(key); !found {
			r.miss(key)
			cache.Set(key, struct{}{}, 1)
			cache.Wait()
		}
	}
	return nil
}
