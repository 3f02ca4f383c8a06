package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/benchmarks/internal/bigfile"
	"github.com/keyactor/keyactor/store/sqlite"
)

const (
	hotKeys = 4096
	// hitTurns makes the turns together span several flushes of hits.
	hitTurns = 4
)

type reader struct {
	name    string
	options api.CacheOptions[string, int]
	cache   *api.Cache[string, int]
	// nanos holds the time per hit of each turn, on one goroutine and on all cores.
	nanos [2][]float64
}

func measureHits(ctx context.Context, scratch string) error {
	return bigfile.WithService(ctx, filepath.Join(scratch, "hits.db"), func(rt *api.Runtime, file *sqlite.Store) error {
		type options = api.CacheOptions[string, int]
		readers := []*reader{
			{name: "no store, no limits"},
			{name: "no store, a store's default limits", options: options{MaxAge: 168 * time.Hour, MaxIdle: 72 * time.Hour, MaxEntries: 10_000}},
			{name: "SQLite store", options: options{Store: file}},
		}
		keys := make([]string, hotKeys)
		for i := range keys {
			keys[i] = "user:" + strconv.Itoa(rand.Int())
		}
		for _, r := range readers {
			if err := r.fill(ctx, rt, keys); err != nil {
				return err
			}
		}
		for range hitTurns * *rounds {
			for _, r := range readers {
				for i, goroutines := range []int{1, runtime.GOMAXPROCS(0)} {
					r.nanos[i] = append(r.nanos[i], r.read(ctx, keys, goroutines))
				}
			}
		}
		return reportHits(readers)
	})
}

func (r *reader) fill(ctx context.Context, rt *api.Runtime, keys []string) (err error) {
	if r.cache, err = api.NewCache(rt, r.name, nil, r.options); err != nil {
		return err
	}
	var writes errgroup.Group
	writes.SetLimit(*callers)
	for i, key := range keys {
		writes.Go(func() error { return r.cache.Set(ctx, key, i) })
	}
	return writes.Wait()
}

func (r *reader) read(ctx context.Context, keys []string, goroutines int) (nanos float64) {
	var hits atomic.Int64
	var running sync.WaitGroup
	began := time.Now()
	for range goroutines {
		running.Go(func() {
			for offset := rand.N(hotKeys); time.Since(began) < *duration/10; hits.Add(hotKeys) {
				for i := range hotKeys {
					_, _ = r.cache.Get(ctx, keys[(offset+i*31)%hotKeys]) // The report checks that none missed.
				}
			}
		})
	}
	running.Wait()
	return float64(time.Since(began)) / float64(hits.Load())
}

func reportHits(readers []*reader) error {
	rows := []string{fmt.Sprintf("\tns/hit\tto first row\tns/hit on %d cores\tto first row", runtime.GOMAXPROCS(0))}
	for _, r := range readers {
		if misses := r.cache.Stats().Misses; misses > 0 {
			return fmt.Errorf("%s: %d reads missed", r.name, misses)
		}
		row := r.name
		for i := range r.nanos {
			nanos := bench.Quantile(r.nanos[i], 0.5)
			row += fmt.Sprintf("\t%.1f\t%.2f", nanos, nanos/bench.Quantile(readers[0].nanos[i], 0.5))
		}
		rows = append(rows, row)
	}
	return printTable(fmt.Sprintf("Memory hits on %d string keys", hotKeys), rows)
}
