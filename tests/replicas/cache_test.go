package replicas

import (
	"context"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

func TestColdKeyIsComputedOnceAndItsWaitersAreTold(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		url := db.url(t)
		w := held("price")
		var last *replica
		var gets []func() (string, error)
		for range 3 {
			// The smallest pool serves, since a computation holds none.
			last = newReplica(t, db, db.scant(url), api.Config{})
			c := last.cache(longLease)
			for range 20 {
				gets = append(gets, getLater(t, c, w))
			}
		}
		eventually(t, "another replica waits", db.waiter(t, url))
		_, cursor, err := last.store.Changes(t.Context(), "")
		must(t, err)
		close(w.release)
		for _, get := range gets {
			wantValue(t, get, "price")
		}
		if n := w.runs.Load(); n != 1 {
			t.Errorf("the key was computed %d times", n)
		}
		if changes, _, err := last.store.Changes(t.Context(), cursor); err != nil || len(changes) == 0 || changes[0].Kind != store.ChangedClaim {
			t.Errorf("the waiters were sent %+v, %v", changes, err)
		}
	})
}

func TestAnotherReplicaTakesOverAComputation(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		a, b := pair(t, db)
		here, there := a.cache(shortLease), b.cache(longLease)
		lost := held("lost")
		first := getLater(t, here, lost)
		lost.awaitStart(t)
		a.network.Refuse()
		wantValue(t, getLater(t, there, quick("taken over")), "taken over")

		a.network.Restore()
		close(lost.release)
		_, err := first()
		must(t, err)
		wantStored(t, there, "taken over")
	})
}

func wantStored(t *testing.T, c *cache, want string) {
	t.Helper()
	var got string
	for entry, err := range c.Entries(t.Context()) {
		must(t, err)
		got += entry.Value
	}
	if got != want {
		t.Errorf("the store holds %q, want %q", got, want)
	}
}

// Each of these leaves "k" without a value, or with the one named.
var invalidations = map[string]struct {
	apply  func(context.Context, *cache) (int, error)
	leaves string
}{
	"Invalidate":    {apply: func(ctx context.Context, c *cache) (int, error) { return c.Invalidate(ctx, "k") }},
	"InvalidateTag": {apply: func(ctx context.Context, c *cache) (int, error) { return c.InvalidateTag(ctx, "tag") }},
	"Clear":         {apply: func(ctx context.Context, c *cache) (int, error) { return c.Clear(ctx) }},
	"InvalidateFunc": {apply: func(ctx context.Context, c *cache) (int, error) {
		return c.InvalidateFunc(ctx, func(api.Entry[string, string]) bool { return true })
	}},
	"Set": {func(ctx context.Context, c *cache) (int, error) { return 0, c.Set(ctx, "k", "set") }, "set"},
}

func awaitDropped(t *testing.T, c *cache, old string) {
	t.Helper()
	eventually(t, "the copy left memory", func() bool {
		value, _ := c.Peek("k")
		return value != old
	})
}

func TestInvalidationReachesMemoryAndFencesWhatBeganBefore(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		for name, invalidation := range invalidations {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				a, b := pair(t, db)
				here, there := a.cache(longLease), b.cache(longLease)
				stale := held("stale")
				first := getLater(t, here, stale)
				stale.awaitStart(t)
				_, err := invalidation.apply(t.Context(), there)
				must(t, err)
				close(stale.release)
				_, err = first()
				must(t, err)
				wantStored(t, there, invalidation.leaves)
				awaitDropped(t, here, "stale")

				must(t, here.Set(t.Context(), "k", "old"))
				wantValue(t, getLater(t, here, quick("old")), "old")
				_, err = invalidation.apply(t.Context(), there)
				must(t, err)
				awaitDropped(t, here, "old")
				want := invalidation.leaves
				if want == "" {
					want = "fresh"
				}
				wantValue(t, getLater(t, here, quick("fresh")), want)
			})
		}
	})
}

// stalenessBound is the one that docs/deploying.md states.
const stalenessBound = 3 * time.Second

func TestReplicaThatMissesNoticesStopsTrustingItsCopies(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		a, b := pair(t, db)
		here, there := a.cache(longLease), b.cache(longLease)
		wantValue(t, getLater(t, here, quick("old")), "old")
		a.network.Hang()
		must(t, there.Set(t.Context(), "k", "new"))
		time.Sleep(stalenessBound)
		if value, ok := here.Peek("k"); ok {
			t.Errorf("%q is served past the bound", value)
		}
		a.network.Restore()
		eventually(t, "the new value is served", func() bool {
			value, err := here.GetOrCompute(t.Context(), "k", quick("computed").run)
			if value == "old" {
				t.Fatal("the old value came back")
			}
			return err == nil && value == "new"
		})
	})
}

func TestMemoIsSharedByEqualArguments(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db database) {
		a, b := pair(t, db)
		w := quick("sum")
		for _, r := range []*replica{a, b} {
			sum := func(ctx context.Context, _ map[string][]int) (string, error) { return w.run(ctx) }
			memo, err := api.Memoize(r.runtime, "sums", sum, api.CacheOptions[map[string][]int, string]{Store: r.store})
			must(t, err)
			wantValue(t, func() (string, error) { return memo.Call(t.Context(), map[string][]int{"x": {1}, "y": {2}}) }, "sum")
		}
		if n := w.runs.Load(); n != 1 {
			t.Errorf("the function ran %d times", n)
		}
	})
}
