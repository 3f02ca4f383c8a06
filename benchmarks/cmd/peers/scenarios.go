package main

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/benchmarks/internal/trace"
)

const capacity = 10_000

func scenarios(traceFolder string) []scenario {
	cores := runtime.GOMAXPROCS(0)
	all := []scenario{
		{"hits: Zipf keys, all processors, expiry and a limit", "ns", each(hits(cores, capacity), ours, theOtter, theRistretto, bareMap, clockedMap)},
		{"hits: Zipf keys, all processors, expiry only", "ns", each(hits(cores, 0), ours, theOtter)},
		{"hits: Zipf keys, one goroutine, expiry and a limit", "ns", each(hits(1, capacity), ours, theOtter)},
		{"hits: allocations", "each", each(hitAllocations, ours, theOtter)},
		{"misses: eviction, trivial loader, one goroutine", "ns", each(misses(1, 100_000, trivial), ours, theOtter)},
		{"misses: eviction, trivial loader, all processors", "ns", each(misses(cores, 100_000, trivial), ours, theOtter)},
		{"misses: eviction, 1 ms loader, 256 callers", "ns", each(misses(256, 256*200, slow), ours, theOtter)},
		{"herd: 10,000 goroutines, 1 call each, 100 cold keys", "ms", each(herd(1), ours, theOtter, singleflightMap)},
		{"herd: 10,000 goroutines, 100 calls each, 100 cold keys", "ms", each(herd(100), ours, theOtter, singleflightMap)},
		{"messages: Get on a cached key, by RequestFuture", "ns", messageContenders(byFuture)},
		{"messages: Get on a cached key, from an actor", "ns", messageContenders(fromActor)},
	}
	for _, count := range []int{100_000, 1_000_000} {
		all = append(all,
			scenario{fmt.Sprintf("memory: %d keys, expiry only", count), "B a key", each(bytesPerKey(count, 0), ours, theOtter)},
			scenario{fmt.Sprintf("memory: %d keys, expiry and a limit", count), "B a key", each(bytesPerKey(count, count), ours, theOtter)})
	}
	if traceFolder == "" {
		return all
	}
	paths := bench.Must(filepath.Glob(filepath.Join(traceFolder, "*.txt*")))
	if len(paths) == 0 {
		log.Fatalf("%s holds no trace named *.txt or *.txt.gz", traceFolder)
	}
	for _, path := range paths {
		keys := bench.Must(trace.Read(path))
		for _, limit := range []int{500, 1000, 2000, 5000} {
			name := fmt.Sprintf("trace: %s, 1 ms loader, 64 callers, capacity %d", filepath.Base(path), limit)
			all = append(all, scenario{name, "ms", each(replay(keys, limit), ours, theOtter)})
		}
	}
	return all
}

func trivial(_ context.Context, key string) (int, error) { return len(key), nil }

func slow(_ context.Context, key string) (int, error) {
	time.Sleep(time.Millisecond)
	return len(key), nil
}

func distinctKeys(count int) []string {
	keys := make([]string, count)
	for i := range keys {
		keys[i] = "key:" + strconv.Itoa(i)
	}
	return keys
}

func (c cache) read(keys []string) {
	for _, key := range keys {
		if c.get(key) != len(key) {
			log.Fatalf("wrong value for %s", key)
		}
	}
}

// together starts the goroutines at one moment, and returns how long they take.
func together(goroutines int, work func(goroutine int)) time.Duration {
	var ready, done sync.WaitGroup
	start := make(chan struct{})
	ready.Add(goroutines)
	for i := range goroutines {
		done.Go(func() {
			ready.Done()
			<-start
			work(i)
		})
	}
	ready.Wait()
	began := time.Now()
	close(start)
	done.Wait()
	return time.Since(began)
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func hits(goroutines, limit int) func(maker) float64 {
	const reads, passes = 1 << 16, 16
	return func(m maker) float64 {
		// Half the capacity, so that every policy keeps them all.
		keys := distinctKeys(capacity / 2)
		c := m.make(limit, trivial)
		defer c.close()
		c.read(keys)
		c.settle()
		streams := make([][]string, goroutines)
		for g := range streams {
			zipf := rand.NewZipf(rand.New(rand.NewPCG(uint64(g), 1)), 1.01, 1, uint64(len(keys)-1))
			for range reads {
				streams[g] = append(streams[g], keys[zipf.Uint64()])
			}
		}
		read := func(g int) {
			for range passes {
				c.read(streams[g])
			}
		}
		together(goroutines, read) // Each cache first adapts its buffers or marks to the traffic.
		return float64(together(goroutines, read)) / float64(goroutines*reads*passes)
	}
}

func hitAllocations(m maker) float64 {
	c := m.make(capacity, trivial)
	defer c.close()
	return testing.AllocsPerRun(10_000, func() { c.get("key") })
}

func misses(goroutines, count int, load loader) func(maker) float64 {
	return func(m maker) float64 {
		keys, share := distinctKeys(capacity+count), count/goroutines
		c := m.make(capacity, load)
		defer c.close()
		together(capacity/10, func(g int) { c.read(keys[count+10*g:][:10]) })
		c.settle()
		return float64(together(goroutines, func(g int) { c.read(keys[g*share:][:share]) })) / float64(share*goroutines)
	}
}

func herd(calls int) func(maker) float64 {
	const goroutines, cold, repeats = 10_000, 100, 5
	return func(m maker) float64 {
		keys := distinctKeys(cold)
		keys = append(keys, keys...)
		var total time.Duration
		for range repeats {
			c := m.make(capacity, slow)
			total += together(goroutines, func(g int) { c.read(keys[g%cold:][:calls]) })
			c.close()
		}
		return milliseconds(total / repeats)
	}
}

// bytesPerKey leaves out the text of the keys, which all contenders share.
func bytesPerKey(count, limit int) func(maker) float64 {
	return func(m maker) float64 {
		keys := distinctKeys(count)
		c := m.make(limit, trivial)
		defer c.close()
		before := heapInUse()
		c.read(keys)
		c.settle()
		defer runtime.KeepAlive(keys)
		return (heapInUse() - before) / float64(count)
	}
}

// heapInUse collects until the heap stops shrinking, since a peer's cleanups free memory in steps.
func heapInUse() float64 {
	var stats runtime.MemStats
	for last := ^uint64(0); ; last = stats.HeapAlloc {
		runtime.GC()
		time.Sleep(10 * time.Millisecond)
		runtime.GC()
		if runtime.ReadMemStats(&stats); stats.HeapAlloc+1<<16 > last {
			return float64(stats.HeapAlloc)
		}
	}
}

func replay(keys []string, limit int) func(maker) float64 {
	return func(m maker) float64 {
		c := m.make(limit, slow)
		defer c.close()
		var next atomic.Int64
		return milliseconds(together(64, func(int) {
			for i := next.Add(1); i <= int64(len(keys)); i = next.Add(1) {
				c.read(keys[i-1 : i])
			}
		}))
	}
}
