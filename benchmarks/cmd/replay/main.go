// Replay reads a trace through a cache from many goroutines, checks every
// answer, and fails unless each distinct key was computed exactly once.
//
//	replay [-goroutines 64] web07.txt.gz
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/trace"
)

func main() {
	log.SetFlags(0)
	goroutines := flag.Int("goroutines", 64, "how many callers share the trace")
	flag.Parse()
	if flag.NArg() != 1 || *goroutines < 1 {
		log.Fatal("usage: replay [-goroutines N] TRACE")
	}
	keys, err := trace.Read(flag.Arg(0))
	if err != nil {
		log.Fatal(err)
	}
	right, computations, err := replay(keys, *goroutines)
	if err != nil {
		log.Fatal(err)
	}
	distinct := len(slices.Compact(slices.Sorted(slices.Values(keys))))
	fmt.Printf("%d accesses to %d keys from %d goroutines: %d right answers from %d computations\n", len(keys), distinct, *goroutines, right, computations)
	if right != len(keys) || computations != distinct {
		log.Fatal("want every answer right, and one computation for each key")
	}
}

func replay(keys []string, goroutines int) (right, computations int, err error) {
	ctx := context.Background()
	runtime, err := api.Start(api.Config{})
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, runtime.Close(ctx)) }()

	var next, matched, computed atomic.Int64
	cache, err := api.NewCache(runtime, "replay", func(_ context.Context, key string) (string, error) {
		computed.Add(1)
		// Long enough for callers of one key to meet.
		time.Sleep(time.Millisecond)
		return "page " + key, nil
	}, api.CacheOptions[string, string]{})
	if err != nil {
		return 0, 0, err
	}
	var callers sync.WaitGroup
	for range goroutines {
		callers.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(keys)); i = next.Add(1) - 1 {
				if page, err := cache.Get(ctx, keys[i]); err == nil && page == "page "+keys[i] {
					matched.Add(1)
				}
			}
		})
	}
	callers.Wait()
	return int(matched.Load()), int(computed.Load()), nil
}
