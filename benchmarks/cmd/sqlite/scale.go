package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"strconv"
	"strings"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/benchmarks/internal/bigfile"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
)

const lookups = 5000

// figures is a table that grows by one column for each size.
type figures struct {
	rows []string
	next int
}

func (f *figures) add(label, format string, args ...any) {
	if f.next == len(f.rows) {
		f.rows = append(f.rows, label)
	}
	f.rows[f.next] += "\t" + fmt.Sprintf(format, args...)
	f.next++
}

// trial is the measuring of one file.
type trial struct {
	*figures
	size  int
	file  *sqlite.Store
	cache *api.Cache[string, []byte]
}

func measureScale(ctx context.Context, scratch string) error {
	var table figures
	for field := range strings.SplitSeq(*entries, ",") {
		size, err := strconv.Atoi(strings.TrimSpace(field))
		if err != nil {
			return fmt.Errorf("-entries: %w", err)
		}
		table.next = 0
		if err := (&trial{figures: &table, size: size}).run(ctx, scratch); err != nil {
			return err
		}
	}
	return printTable(fmt.Sprintf("Values of %d bytes, %d of them expired, the file in the system's page cache", bigfile.ValueSize, bigfile.Expired), table.rows)
}

func (t *trial) run(ctx context.Context, scratch string) error {
	path := filepath.Join(scratch, fmt.Sprintf("entries-%d.db", t.size))
	bytes, err := bigfile.Fill(ctx, path, t.size)
	if err != nil {
		return err
	}
	t.add("entries", "%d", t.size)
	t.add("bytes of file an entry", "%d", bytes/int64(t.size))
	began := time.Now()
	return bigfile.WithService(ctx, path, func(rt *api.Runtime, file *sqlite.Store) (err error) {
		var maintain func(context.Context) error
		t.file = file
		if t.cache, maintain, err = bigfile.OpenCache(rt, file); err == nil {
			_, err = t.cache.Get(ctx, bigfile.Key(1))
		}
		t.add("open, start and first lookup", "%v", rounded(time.Since(began)))
		for _, step := range []func(context.Context) error{t.lookUp, t.scan} {
			if err == nil {
				err = step(ctx)
			}
		}
		if err != nil {
			return err
		}
		return t.prune(ctx, maintain)
	})
}

// lookUp fails on a miss, since the cache has no loader.
func (t *trial) lookUp(ctx context.Context) error {
	times := make([]time.Duration, lookups)
	for i := range times {
		key, began := bigfile.Key(rand.N(bigfile.Expired)*bigfile.Stride(t.size)+1+rand.N(bigfile.Stride(t.size)-1)), time.Now()
		if _, err := t.cache.Get(ctx, key); err != nil {
			return err
		}
		times[i] = time.Since(began)
	}
	t.add("lookup in the store, p50 and p99", "%v, %v", rounded(bench.Quantile(times, 0.5)), rounded(bench.Quantile(times, 0.99)))
	return nil
}

func (t *trial) scan(ctx context.Context) error {
	runtime.GC()
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	var records, peak uint64
	began := time.Now()
	for _, err := range t.file.Scan(ctx, store.Query{NoPayloads: true}) {
		if err != nil {
			return err
		}
		if records++; records%1000 == 1 {
			metrics.Read(live)
			peak = max(peak, live[0].Value.Uint64())
		}
	}
	if want := t.size - bigfile.Expired; records != uint64(want) {
		return fmt.Errorf("the scan found %d entries, not %d", records, want)
	}
	t.add("scan, and the most live heap", "%v, %.1f MB", rounded(time.Since(began)), float64(peak)/1e6)
	return nil
}

// prune also shows how long a write has to wait meanwhile.
func (t *trial) prune(ctx context.Context, maintain func(context.Context) error) error {
	done, began := make(chan error, 1), time.Now()
	var took, slowest time.Duration
	go func() {
		err := maintain(ctx)
		took = time.Since(began)
		done <- err
	}()
	for len(done) == 0 {
		wrote := time.Now()
		if err := t.cache.Set(ctx, "bystander", nil); err != nil {
			return err
		}
		slowest = max(slowest, time.Since(wrote))
		time.Sleep(10 * time.Millisecond)
	}
	if err := <-done; err != nil {
		return err
	}
	t.add("prune the expired and give space back", "%v", rounded(took))
	t.add("slowest write meanwhile", "%v", rounded(slowest))
	began = time.Now()
	err := t.cache.Maintain(ctx)
	t.add("prune with nothing due", "%v", rounded(time.Since(began)))
	return err
}
