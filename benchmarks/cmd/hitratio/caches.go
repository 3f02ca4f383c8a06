package main

import (
	"context"
	"errors"

	"github.com/dgraph-io/ristretto/v2"
	"github.com/maypok86/otter/v2"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

// replayer reads the keys in order through an empty cache.
type replayer func(keys []string, capacity int) (hits int, err error)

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
		{"SecondSight", keyactorWith(filter.SecondSight(), maintain)},
		{"LRU", keyactorWith(filter.LRU(), maintain)},
		{"otter", replayOtter},
		{"ristretto", replayRistretto},
		{"plain-LRU", replayLRU},
		{"optimal", replayOptimal},
	}
}

func keyactorWith(strategy filter.Strategy, maintain bool) replayer {
	return func(keys []string, capacity int) (hits int, err error) {
		ctx := context.Background()
		runtime, err := api.Start(api.Config{})
		if err != nil {
			return 0, err
		}
		defer func() { err = errors.Join(err, runtime.Close(ctx)) }()

		var loaded bool
		load := func(context.Context, string) (struct{}, error) {
			loaded = true
			return struct{}{}, nil
		}
		cache, err := api.NewCache(runtime, "replay", load, api.CacheOptions[string, struct{}]{MaxEntries: capacity, Strategy: strategy})
		if err != nil {
			return 0, err
		}
		for _, key := range keys {
			loaded = false
			if _, err := cache.Get(ctx, key); err != nil {
				return 0, err
			}
			if !loaded {
				hits++
			} else if maintain {
				if err := cache.Maintain(ctx); err != nil {
					return 0, err
				}
			}
		}
		return hits, nil
	}
}

func replayOtter(keys []string, capacity int) (hits int, err error) {
	cache, err := otter.New(&otter.Options[string, struct{}]{
		MaximumSize: capacity,
		// With this otter counts frequencies from the start, which gains it hits.
		InitialCapacity: capacity,
		Executor:        func(task func()) { task() },
	})
	if err != nil {
		return 0, err
	}
	defer cache.StopAllGoroutines()
	for _, key := range keys {
		if _, found := cache.GetIfPresent(key); found {
			hits++
		} else {
			cache.Set(key, struct{}{})
		}
	}
	return hits, nil
}

func replayRistretto(keys []string, capacity int) (hits int, err error) {
	// These are the values that ristretto's documentation advises.
	cache, err := ristretto.NewCache(&ristretto.Config[string, struct{}]{
		NumCounters:        10 * int64(capacity),
		MaxCost:            int64(capacity),
		BufferItems:        64,
		IgnoreInternalCost: true,
	})
	if err != nil {
		return 0, err
	}
	defer cache.Close()
	for _, key := range keys {
		if _, found := cache.Get(key); found {
			hits++
		} else {
			cache.Set(key, struct{}{}, 1)
			cache.Wait()
		}
	}
	return hits, nil
}
