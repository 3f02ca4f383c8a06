package api_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/messages"
)

type (
	limitedCache   = api.Cache[int, int]
	limitedOptions = api.CacheOptions[int, int]
)

var limitStrategies = map[string]filter.Strategy{
	"Adaptive": filter.Adaptive(), "SecondSight": filter.SecondSight(), "LRU": filter.LRU(),
	"own": limitSpy{}.strategy,
}

// newLimited returns a cache in which each key is its own value.
func newLimited(t *testing.T, rt *api.Runtime, options limitedOptions) *limitedCache {
	return newCache(t, rt, func(_ context.Context, key int) (int, error) { return key, nil }, options)
}

func limitSizeIsValue(_, value int) int64 { return int64(value) }

// limitRead gets each key from first up to end, times times in a row.
func limitRead(t *testing.T, cache *limitedCache, first, end, times int) {
	t.Helper()
	for key := first; key < end; key++ {
		for range times {
			if value, err := cache.Get(t.Context(), key); value != key || err != nil {
				t.Errorf("Get(%d) = %d, %v", key, value, err)
				return
			}
		}
	}
}

func limitSettle(t *testing.T, cache interface {
	Maintain(context.Context) error
	Stats() api.Stats
}) api.Stats {
	t.Helper()
	isErr(t, cache.Maintain(t.Context()), nil)
	return cache.Stats()
}

func limitHolds(cache *limitedCache, key int) bool {
	_, ok := cache.Peek(key)
	return ok
}

// limitFlood reads new keys from several goroutines, and fails if the cache is
// ever further over the limit than it may be.
func limitFlood(t *testing.T, cache *limitedCache, limit int64, keysEach int) {
	const callers = 8
	var flood sync.WaitGroup
	for caller := range callers {
		flood.Go(func() {
			for key := caller * keysEach; key < (caller+1)*keysEach && !t.Failed(); key++ {
				limitRead(t, cache, key, key+1, 2)
				if entries := cache.Stats().Entries; entries > limit+max(limit/100, 8)+callers {
					t.Errorf("%d entries under a limit of %d", entries, limit)
				}
			}
		})
	}
	flood.Wait()
	if stats := limitSettle(t, cache); stats.Entries > limit || stats.Evictions == 0 {
		t.Errorf("%d entries and %d evictions under a limit of %d", stats.Entries, stats.Evictions, limit)
	}
}

func TestLimitHoldsUnderAFlood(t *testing.T) {
	for name, strategy := range limitStrategies {
		for _, limit := range []int{1, 1000} {
			t.Run(fmt.Sprint(name, "/", limit), func(t *testing.T) {
				limitFlood(t, newLimited(t, start(t), limitedOptions{MaxEntries: limit, Strategy: strategy}), int64(limit), 300)
			})
		}
	}
}

func TestLimitHoldsBackLoadsButNotHits(t *testing.T) {
	bubble(t, "while the strategy is stuck", func(t *testing.T) {
		stuck := make(chan struct{})
		spy := limitSpy{before: func(method string) {
			if method == "Victim" {
				<-stuck
			}
		}}
		cache := newLimited(t, start(t), limitedOptions{MaxEntries: 10, Strategy: spy.strategy})
		var callers []*later[int]
		for key := range 100 {
			callers = append(callers, begin(func() (int, error) { return cache.Get(t.Context(), key) }))
		}
		equal(t, "entries", cache.Stats().Entries, 10+8)
		equal(t, "the last caller waits", callers[99].pending(), true)
		limitRead(t, cache, 0, 10, 1)
		close(stuck)
		for key, caller := range callers {
			equal(t, "value", must(caller.result()), key)
		}
		equal(t, "entries", limitSettle(t, cache).Entries, 10)
	})
}

func TestLimitOnBytesEvictsDownToMinBytes(t *testing.T) {
	for name, strategy := range limitStrategies {
		bubble(t, name, func(t *testing.T) {
			size := func(int, int) int64 { return 100 }
			cache := newLimited(t, start(t), limitedOptions{MaxBytes: 1000, MinBytes: 400, Size: size, Strategy: strategy})
			for key, want := range []int64{100, 200, 300, 400, 500, 600, 700, 800, 900, 1000, 400, 500} {
				limitRead(t, cache, key, key+1, 2)
				equal(t, "bytes", limitSettle(t, cache).Bytes, want)
			}
		})
	}
}

func TestLimitOnBytesFollowsAReplacedValue(t *testing.T) {
	cache := newLimited(t, start(t), limitedOptions{MaxBytes: 100, Size: limitSizeIsValue, Strategy: filter.LRU()})
	for _, step := range []struct{ key, size, bytes int }{{1, 30, 30}, {2, 30, 60}, {1, 70, 100}, {1, 71, 71}, {1, 5, 5}, {1, 101, 0}} {
		isErr(t, cache.Set(t.Context(), step.key, step.size), nil)
		equal(t, fmt.Sprint("bytes after ", step), limitSettle(t, cache).Bytes, int64(step.bytes))
	}
}

func TestLimitsOnEntriesAndBytesBothHold(t *testing.T) {
	cache := newLimited(t, start(t), limitedOptions{MaxEntries: 5, MaxBytes: 300, Size: limitSizeIsValue})
	limitRead(t, cache, 1, 20, 1)
	equal(t, "small entries", limitSettle(t, cache).Entries, 5)
	limitRead(t, cache, 100, 120, 1)
	if stats := limitSettle(t, cache); stats.Bytes > 300 || stats.Bytes < 100 {
		t.Errorf("%d bytes", stats.Bytes)
	}
}

func TestLimitOnBytesEstimatesValuesWithCycles(t *testing.T) {
	type node struct {
		text string
		next *node
	}
	const textBytes, maxBytes = 5000, 200_000
	cache := newCache(t, start(t), func(context.Context, int) (*node, error) {
		ring := &node{text: strings.Repeat("a", textBytes)}
		ring.next = &node{strings.Repeat("b", textBytes), ring}
		return ring, nil
	}, api.CacheOptions[int, *node]{MaxBytes: maxBytes})
	for key := range 100 {
		must(cache.Get(t.Context(), key))
	}
	equal(t, "entries", limitSettle(t, cache).Entries, maxBytes/(2*textBytes)-1)
}

func TestLimitReturnsAnOversizedValueAndEvictsNothing(t *testing.T) {
	for _, permanent := range []bool{false, true} {
		cache := newLimited(t, start(t), limitedOptions{
			MaxBytes: 100, MinBytes: 10, Size: limitSizeIsValue,
			PerEntry: func(key, _ int) api.EntryOptions { return api.EntryOptions{Permanent: permanent && key > 100} },
		})
		limitRead(t, cache, 30, 33, 1)
		limitRead(t, cache, 101, 102, 2)
		stats := limitSettle(t, cache)
		equal(t, "entries, evictions, refusals", [...]int64{stats.Entries, stats.Evictions, stats.NotAdmitted}, [...]int64{3, 0, 2})
	}
}

func limitNegativeKeysArePermanent(key, _ int) api.EntryOptions {
	return api.EntryOptions{Permanent: key < 0}
}

func TestLimitSparesPermanentEntries(t *testing.T) {
	for name, strategy := range limitStrategies {
		bubble(t, name, func(t *testing.T) {
			cache := newLimited(t, start(t), limitedOptions{MaxEntries: 10, MaxAge: time.Hour, Strategy: strategy, PerEntry: limitNegativeKeysArePermanent})
			limitRead(t, cache, -4, 0, 1)
			limitRead(t, cache, 0, 100, 2)
			equal(t, "entries", limitSettle(t, cache).Entries, 10)
			for key := -4; key < 0; key++ {
				equal(t, "a permanent entry is held", limitHolds(cache, key), true)
			}
			equal(t, "invalidated", must(cache.Invalidate(t.Context(), -1)), 1)
			pass(time.Hour)
			equal(t, "entries after MaxAge", limitSettle(t, cache).Entries, 0)
		})
	}
}

func TestLimitGivesWayOnlyToPermanentEntries(t *testing.T) {
	cache := newLimited(t, start(t), limitedOptions{MaxEntries: 3, PerEntry: limitNegativeKeysArePermanent})
	limitRead(t, cache, 0, 3, 1)
	limitRead(t, cache, -5, 0, 1)
	limitRead(t, cache, 7, 8, 1)
	stats := limitSettle(t, cache)
	equal(t, "entries, evictions, refusals", [...]int64{stats.Entries, stats.Evictions, stats.NotAdmitted}, [...]int64{5, 3, 1})

	must(cache.Clear(t.Context()))
	limitRead(t, cache, 0, 9, 1)
	equal(t, "entries once they are gone", limitSettle(t, cache).Entries, 3)
}

func TestLimitNeverEvictsAComputation(t *testing.T) {
	bubble(t, "in a cache of one", func(t *testing.T) {
		cache, gate := newLimited(t, start(t), limitedOptions{MaxEntries: 1}), make(gated)
		first := begin(func() (int, error) { return cache.GetOrCompute(t.Context(), -1, gate.work) })
		limitRead(t, cache, 0, 100, 1)
		second := begin(func() (int, error) { return cache.Get(t.Context(), -1) })
		gate.give(42)
		equal(t, "values", [...]int{must(first.result()), must(second.result())}, [...]int{42, 42})
	})
}

func TestLimitReturnsAnUnadmittedValueToAllWaiters(t *testing.T) {
	for name, options := range map[string]limitedOptions{
		"first sight": {MaxEntries: 10, Strategy: filter.SecondSight()},
		"refused":     {MaxEntries: 10, Strategy: limitSpy{refuse: true}.strategy},
		"too large":   {MaxBytes: 10, Size: limitSizeIsValue},
	} {
		bubble(t, name, func(t *testing.T) {
			rt, gate := start(t), make(gated)
			cache, events := newLimited(t, rt, options), record(rt, messages.KindNotAdmitted)
			var waiters []*later[int]
			for range 20 {
				waiters = append(waiters, begin(func() (int, error) { return cache.GetOrCompute(t.Context(), 1, gate.work) }))
			}
			gate.give(42)
			for _, waiter := range waiters {
				equal(t, "value", must(waiter.result()), 42)
			}
			stats := limitSettle(t, cache)
			equal(t, "loads, entries, bytes", [...]int64{stats.Loads, stats.Entries, stats.Bytes}, [...]int64{1, 0, 0})
			equal(t, "events", len(events()), 1)
		})
	}
}

func TestLimitFalsePositivesGiveNoWrongValue(t *testing.T) {
	coarse := filter.Cuckoo{FingerprintBits: 4, BucketSize: 16}
	for _, strategy := range []filter.Strategy{must(coarse.Adaptive()), must(coarse.SecondSight())} {
		cache := newLimited(t, start(t), limitedOptions{MaxEntries: 20, Strategy: strategy})
		limitRead(t, cache, 0, 500, 1)
		limitRead(t, cache, 0, 500, 2)
		if entries := limitSettle(t, cache).Entries; entries == 0 || entries > 20 {
			t.Errorf("%d entries", entries)
		}
	}
}

// The books are right if, after every kind of change at once, the cache fills to exactly its limit.
func TestLimitKeepsItsBooksThroughRacingChanges(t *testing.T) {
	for name, strategy := range limitStrategies {
		t.Run(name, func(t *testing.T) {
			const limit = 16
			cache := newLimited(t, start(t), limitedOptions{
				MaxBytes: limit, Size: func(int, int) int64 { return 1 }, Strategy: strategy, PerEntry: limitNegativeKeysArePermanent,
			})
			var steps atomic.Int64
			var callers sync.WaitGroup
			for range 6 {
				callers.Go(func() {
					for step := int(steps.Add(1)); step < 4000; step = int(steps.Add(1)) {
						switch key := step/4%41 - 3; step % 5 {
						case 0:
							must(cache.Invalidate(t.Context(), key))
						case 1:
							must(0, cache.Set(t.Context(), key, key))
						default:
							limitRead(t, cache, key, key+1, 1)
						}
					}
				})
			}
			callers.Wait()
			must(cache.Clear(t.Context()))
			evictions := limitSettle(t, cache).Evictions
			for key := 100; key < 100+limit+1; key++ {
				limitRead(t, cache, key, key+1, 2)
			}
			stats := limitSettle(t, cache)
			if name != "SecondSight" {
				equal(t, "evictions", stats.Evictions-evictions, 1)
			}
			// SecondSight's filter may forget a resident at random, and then further keys fill its room.
			for key := 200; name == "SecondSight" && stats.Entries < limit && key < 220; key++ {
				limitRead(t, cache, key, key+1, 2)
				stats = limitSettle(t, cache)
			}
			equal(t, "entries and bytes", [...]int64{stats.Entries, stats.Bytes}, [...]int64{limit, limit})
		})
	}
}
