// Churn reads ever new keys through a bounded cache, and prints the live heap at
// each tenth of the way. It fails if the heap grows, or if the cache runs
// further over its limit than it may.
//
//	churn [-keys 10000000] [-entries 10000] [-goroutines 8] [-strategy Adaptive]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"runtime"
	"strconv"
	"sync"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

const (
	stages = 10
	// allowedGrowth is the most that the heap may be, as a multiple of the first stage's.
	allowedGrowth = 1.1
)

var (
	keys       = flag.Int("keys", 10_000_000, "`number` of distinct keys")
	entries    = flag.Int("entries", 10_000, "the cache's MaxEntries, a `number`")
	goroutines = flag.Int("goroutines", 8, "`number` of callers")
	strategy   = flag.String("strategy", "Adaptive", "`name`: Adaptive, SecondSight or LRU")

	strategies = map[string]filter.Strategy{"Adaptive": filter.Adaptive(), "SecondSight": filter.SecondSight(), "LRU": filter.LRU()}
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	if err := run(context.Background()); err != nil {
		log.Fatal("churn: ", err)
	}
}

func run(ctx context.Context) (err error) {
	switch {
	case strategies[*strategy] == nil:
		return fmt.Errorf("-strategy: %q is not Adaptive, SecondSight or LRU", *strategy)
	case *entries < 1 || *goroutines < 1:
		return errors.New("-entries and -goroutines must be above 0")
	case *keys/stages/stages < *entries:
		return fmt.Errorf("-keys must be at least %d times -entries, so that the first stage fills the cache", stages*stages)
	}
	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()
	// Deadlines and tags have indexes of their own, which must shrink too.
	cache, err := api.NewCache(rt, "churn", func(_ context.Context, key string) (string, error) { return key, nil },
		api.CacheOptions[string, string]{
			MaxEntries: *entries, Strategy: strategies[*strategy], MaxAge: time.Hour,
			PerEntry: func(key, _ string) api.EntryOptions { return api.EntryOptions{Tags: []string{key}} },
		})
	if err != nil {
		return err
	}
	fmt.Printf("%10s %8s %13s %11s\n", "keys", "heap MB", "most entries", "goroutines")
	var firstHeap float64
	for stage := range stages {
		end := *keys / stages * (stage + 1)
		most, err := flood(ctx, cache, end-*keys/stages, end)
		if err != nil {
			return err
		}
		heap := liveMegabytes()
		fmt.Printf("%10d %8.2f %13d %11d\n", end, heap, most, runtime.NumGoroutine())
		if allowed := *entries + max(*entries/100, 8) + *goroutines; most > int64(allowed) {
			return fmt.Errorf("the cache held %d entries; %d are allowed", most, allowed)
		}
		if stage == 0 {
			firstHeap = heap
		} else if heap > allowedGrowth*firstHeap {
			return fmt.Errorf("the heap grew from %.2f to %.2f MB", firstHeap, heap)
		}
	}
	return nil
}

// flood reads each key twice, so that every strategy admits it. It returns the
// most entries that a caller saw.
func flood(ctx context.Context, cache *api.Cache[string, string], first, end int) (most int64, err error) {
	var mu sync.Mutex
	var callers sync.WaitGroup
	for caller := range *goroutines {
		callers.Go(func() {
			var seen int64
			var failure error
			for number := first + caller; number < end && failure == nil; number += *goroutines {
				key := strconv.Itoa(number)
				if _, failure = cache.Get(ctx, key); failure == nil {
					_, failure = cache.Get(ctx, key)
				}
				seen = max(seen, cache.Stats().Entries)
			}
			mu.Lock()
			defer mu.Unlock()
			most, err = max(most, seen), errors.Join(err, failure)
		})
	}
	callers.Wait()
	return most, errors.Join(err, cache.Maintain(ctx))
}

func liveMegabytes() float64 {
	var stats runtime.MemStats
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}
