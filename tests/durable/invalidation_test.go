package durable

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
)

// invalidations each remove some of the keys a1, a2 and b1, and a1 among them.
var invalidations = map[string]struct {
	count int
	run   func(context.Context, *service, *words) (int, error)
}{
	"Invalidate":    {1, func(ctx context.Context, _ *service, c *words) (int, error) { return c.Invalidate(ctx, "a1") }},
	"InvalidateTag": {2, func(ctx context.Context, _ *service, c *words) (int, error) { return c.InvalidateTag(ctx, "a") }},
	"InvalidateFunc": {2, func(ctx context.Context, _ *service, c *words) (int, error) {
		return c.InvalidateFunc(ctx, func(e api.Entry[string, string]) bool { return e.Key == "a1" || e.Value == "B1" })
	}},
	"Clear":         {3, func(ctx context.Context, _ *service, c *words) (int, error) { return c.Clear(ctx) }},
	"Runtime.Clear": {3, func(ctx context.Context, s *service, _ *words) (int, error) { return s.Clear(ctx, "up") }},
}

// eachInvalidation gives the test a cache with nothing in memory, and a way to invalidate through it.
func eachInvalidation(t *testing.T, test func(t *testing.T, path string, s *service, invalidate func() (int, error), count int)) {
	for name, way := range invalidations {
		t.Run(name, func(t *testing.T) {
			onFile(t, func(t *testing.T, path string) {
				s := start(t, path)
				cache := s.upper(wordOptions{PerEntry: tagByInitial})
				test(t, path, s, func() (int, error) { return way.run(t.Context(), s, cache) }, way.count)
			})
		})
	}
}

func TestInvalidationReachesTheDiskAndOtherProcesses(t *testing.T) {
	eachInvalidation(t, func(t *testing.T, path string, _ *service, invalidate func() (int, error), count int) {
		other := start(t, path).upper(wordOptions{PerEntry: tagByInitial})
		get(t, other, "a1", "a2", "b1")
		equal(t, "the count", must(invalidate()), count)
		equal(t, "rows", storedRows(t, path), 3-count)
		time.Sleep(time.Second)
		equal(t, "loads in the other process", get(t, other, "a1", "a2", "b1"), count)
	})
}

func TestInvalidationCountsAnEntryInMemoryAndOnDiskOnce(t *testing.T) {
	for name, way := range invalidations {
		t.Run(name, func(t *testing.T) {
			s := start(t, newPath(t))
			cache := s.upper(wordOptions{PerEntry: tagByInitial})
			get(t, cache, "a1", "a2", "b1")
			equal(t, "the count", must(way.run(t.Context(), s, cache)), way.count)
			equal(t, "loads", get(t, cache, "a1", "a2", "b1"), way.count)
		})
	}
}

func TestInvalidationSaysWhenItCannotReachTheStore(t *testing.T) {
	eachInvalidation(t, func(t *testing.T, path string, s *service, invalidate func() (int, error), _ int) {
		get(t, start(t, path).upper(wordOptions{PerEntry: tagByInitial}), "a1", "a2", "b1")
		s.store.failDeletes.Store(true)
		_, err := invalidate()
		wantError(t, err, api.ErrStore, errInjected.Error())
	})
}

func TestInvalidationOvertakesAComputationInAnotherProcess(t *testing.T) {
	eachInvalidation(t, func(t *testing.T, path string, _ *service, invalidate func() (int, error), _ int) {
		other := start(t, path).upper(wordOptions{PerEntry: tagByInitial})
		value, err := other.GetOrCompute(t.Context(), "a1", func(context.Context) (string, error) {
			_, err := invalidate()
			return "stale", err
		})
		ok(t, err)
		equal(t, "what its own caller gets", value, "stale")
		equal(t, "loads afterwards", get(t, other, "a1"), 1)
	})
}

func TestInvalidationOvertakesAComputationWhoseLeaseHasLapsed(t *testing.T) {
	eachInvalidation(t, func(t *testing.T, path string, _ *service, invalidate func() (int, error), _ int) {
		frozen := start(t, path)
		frozen.store.failRenewals.Store(true)
		other := frozen.upper(wordOptions{PerEntry: tagByInitial, Lease: time.Second})
		must(other.GetOrCompute(t.Context(), "a1", func(context.Context) (string, error) {
			time.Sleep(2 * time.Second)
			_, err := invalidate()
			return "stale", err
		}))
		equal(t, "loads afterwards", get(t, other, "a1"), 1)
	})
}

func TestSetReachesOtherProcessesWhateverTheKeyType(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		newCache := func(s *service) *api.Cache[time.Time, string] {
			return must(api.NewCache(s.Runtime, "days", nil, api.CacheOptions[time.Time, string]{Store: s.store}))
		}
		first, second := newCache(start(t, path)), newCache(start(t, path))
		day := time.Date(2030, 1, 2, 0, 0, 0, 0, time.FixedZone("east", 60))
		must(first.GetOrCompute(t.Context(), day, returning("old")))
		ok(t, second.Set(t.Context(), day, "new"))
		time.Sleep(time.Second)
		equal(t, "the value", must(first.Get(t.Context(), day)), "new")
	})
}

func TestAWaiterInAnotherProcessIsWokenAndDoesNotCompute(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		options := wordOptions{Lease: time.Second}
		first, second, began := start(t, path).upper(options), start(t, path).upper(options), time.Now()
		const work = 3100 * time.Millisecond
		go first.GetOrCompute(t.Context(), "a", func(context.Context) (string, error) { //nolint:errcheck // The waiter checks the value.
			time.Sleep(work)
			return "A", nil
		})
		synctest.Wait()
		equal(t, "loads", get(t, second, "a"), 0)
		if late := time.Since(began) - work; late > 100*time.Millisecond {
			t.Errorf("the waiter learnt of the value %v late", late)
		}
	})
}
