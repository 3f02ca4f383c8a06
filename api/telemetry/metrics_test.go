package telemetry_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/telemetry"
	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store/sqlite"
)

func echo(_ context.Context, key string) (string, error) { return key, nil }

func TestCacheFiguresAreScraped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, ctx := newRig(t), t.Context()
		cache := must(api.NewCache(r.rt, "prices", func(_ context.Context, key string) (string, error) {
			time.Sleep(200 * time.Millisecond)
			return key, nil
		}, api.CacheOptions[string, string]{MaxEntries: 2, Strategy: filter.LRU(), Size: func(string, string) int64 { return 50 }}))
		for _, key := range []string{"secret-a", "secret-a", "secret-b", "secret-c"} {
			must(cache.Get(ctx, key))
		}
		must(0, cache.Maintain(ctx))
		for range 3 {
			go func() { _, _ = cache.Get(ctx, "secret-d") }()
		}
		synctest.Wait()
		r.expect("cache", "prices",
			"keyactor_hits_total{@} 1", "keyactor_misses_total{@} 6", "keyactor_evictions_total{@} 1",
			"keyactor_entries{@} 2", "keyactor_memory_bytes{@} 100", "keyactor_waiters{@} 3", "keyactor_actors_awake{@} 1",
			`keyactor_load_duration_seconds_bucket{@,keyactor_outcome="ok",le="0.1"} 0`,
			`keyactor_load_duration_seconds_bucket{@,keyactor_outcome="ok",le="0.25"} 3`)
		r.expectNo("secret", "keyactor_requests_halted", "keyactor_store_errors")
	})
}

func TestAnOutageAndTheSavingsAreScraped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, ctx := newRig(t), t.Context()
		cache := must(api.NewCache(r.rt, "prices", func(_ context.Context, key string) (string, error) {
			time.Sleep(time.Second)
			return key, nil
		}, api.CacheOptions[string, string]{
			MaxAge: time.Minute, StaleFor: time.Hour, BreakAfter: 1, MaxLoads: 1,
			PerEntry: func(string, string) api.EntryOptions { return api.EntryOptions{Cost: 0.25} },
		}))
		for _, key := range []string{"a", "a", "a", "b"} {
			go func() { must(cache.Get(ctx, key)) }()
		}
		synctest.Wait()
		r.expect("cache", "prices", "keyactor_loads_queued{@} 1", "keyactor_breakers_open{@} 0")
		time.Sleep(2 * time.Minute)
		for range 3 {
			must(cache.GetOrCompute(ctx, "a", func(context.Context) (string, error) { return "", errors.New("down") }))
		}
		r.expect("cache", "prices", "keyactor_stale_total{@} 3", "keyactor_load_refusals_total{@} 2", "keyactor_breakers_open{@} 1",
			"keyactor_loads_queued{@} 0", "keyactor_saved_time_seconds{@} 2", "keyactor_saved_cost_total{@} 0.5")
	})
}

func TestFailuresAndCrashesAreCounted(t *testing.T) {
	r := newRig(t)
	memo := must(api.Memoize(r.rt, "quotes", func(_ context.Context, n int) (int, error) {
		if n == 0 {
			panic("zero")
		}
		return 0, errors.New("down")
	}, api.CacheOptions[int, int]{}))
	for n := range 3 {
		_, _ = memo.Call(t.Context(), n)
	}
	r.expect("memo", "quotes", "keyactor_load_failures_total{@} 3", "keyactor_load_crashes_total{@} 1")
	r.expectNo("keyactor_memory_bytes")
}

func TestHaltedGaugeFallsWhenTheRequestIsSettled(t *testing.T) {
	r, ctx := newRig(t), t.Context()
	charges := must(api.NewTracker(r.rt, "charges", api.TrackerOptions[int]{}))
	r.expect("tracker", "charges", "keyactor_requests_halted{@} 0")
	_, _ = charges.Do(ctx, "secret", "", func(context.Context) (int, error) { panic("secret") })
	r.expect("tracker", "charges", "keyactor_requests_halted{@} 1", "keyactor_halts_total{@} 1")
	must(0, charges.Resolve(ctx, "secret", 1))
	r.expect("tracker", "charges", "keyactor_requests_halted{@} 0", "keyactor_halts_total{@} 1", "keyactor_entries{@} 1")
	r.expectNo("secret", "keyactor_evictions")
}

func TestStoreErrorsAreCounted(t *testing.T) {
	r := newRig(t)
	db := must(sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "a.db"), sqlite.Options{}))
	cache := must(api.NewCache(r.rt, "prices", echo, api.CacheOptions[string, string]{Store: db}))
	r.expect("cache", "prices", "keyactor_store_errors_total{@} 0")
	must(0, db.Close())
	if _, err := cache.Invalidate(t.Context(), "a"); !errors.Is(err, api.ErrStore) {
		t.Fatalf("got %v, want ErrStore", err)
	}
	r.expect("cache", "prices", "keyactor_store_errors_total{@} 1")
}

func TestDroppedEventsAreCountedAndTotalsOutliveTheRuntime(t *testing.T) {
	r := newRig(t)
	r.rt.Subscribe(func(messages.Event) { panic("no") }, messages.KindMiss)
	must(must(api.NewCache(r.rt, "prices", echo, api.CacheOptions[string, string]{})).Get(t.Context(), "a"))
	must(0, r.rt.Close(t.Context()))
	r.expect("cache", "prices", "keyactor_events_dropped_total 1", "keyactor_misses_total{@} 1")
}

func TestDetachEndsMetricsAndSpans(t *testing.T) {
	r := newRig(t)
	cache := must(api.NewCache(r.rt, "prices", echo, api.CacheOptions[string, string]{}))
	must(0, errors.Join(r.detach(), r.detach()))
	must(cache.Get(t.Context(), "a"))
	r.expectNo("keyactor_")
	if spans := r.spans.Started(); len(spans) > 0 {
		t.Errorf("got %d spans", len(spans))
	}
}

func TestAttachNeedsAStartedRuntime(t *testing.T) {
	for _, rt := range []*api.Runtime{nil, {}} {
		if _, err := telemetry.Attach(rt, telemetry.Options{}); !errors.Is(err, api.ErrInvalid) {
			t.Errorf("got %v, want ErrInvalid", err)
		}
	}
}

func TestDocsNameExactlyTheMetricsThatAreScraped(t *testing.T) {
	r := newRig(t)
	db := must(sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "a.db"), sqlite.Options{}))
	defer db.Close()
	must(must(api.NewTracker(r.rt, "charges", api.TrackerOptions[int]{Store: db, Resumable: true})).Do(t.Context(), "id", "", func(ctx context.Context) (int, error) {
		return api.Step(ctx, "charge", func(context.Context) (int, error) { return 1, nil }, api.StepOptions[int]{})
	}))
	must(must(api.NewCache(r.rt, "prices", echo, api.CacheOptions[string, string]{MaxBytes: 1 << 20})).Get(t.Context(), "a"))
	must(must(api.NewActors(r.rt, "rooms", func(context.Context, *api.Turn[string, int], int) (int, error) { return 1, nil }, api.ActorOptions[string, int]{})).Ask(t.Context(), "a", 1))
	docs, scraped := string(must(os.ReadFile("../../docs/telemetry.md"))), r.scrape()
	for _, match := range regexp.MustCompile(`# TYPE (keyactor_\w+)`).FindAllStringSubmatch(scraped, -1) {
		if !strings.Contains(docs, "`"+match[1]+"`") {
			t.Errorf("%s is not documented", match[1])
		}
	}
	for _, name := range regexp.MustCompile(`keyactor_\w+`).FindAllString(docs, -1) {
		if !strings.Contains(scraped, name) {
			t.Errorf("%s is documented and not scraped", name)
		}
	}
}
