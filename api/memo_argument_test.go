package api_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

type criteria = map[string]string

// scoped is keyed by its method, and cannot be copied because of its function.
type scoped struct {
	Criteria criteria
	Log      func()
}

func (s scoped) CacheKey() any { return s.Criteria }

func TestAMemoKeepsItsArgumentAsItWasKeyed(t *testing.T) {
	ctx := context.Background()
	consuming := func(_ context.Context, q criteria) (int, error) {
		delete(q, "tenant")
		return 1, nil
	}
	byTenant := func(q criteria, _ int) api.EntryOptions {
		return api.EntryOptions{Tags: []string{"tenant:" + q["tenant"]}}
	}

	bubble(t, "for PerEntry, Size and events, though the function changes it", func(t *testing.T) {
		rt := start(t)
		stored := record(rt, messages.KindStored)
		memo := must(api.Memoize(rt, "search", consuming, api.CacheOptions[criteria, int]{
			PerEntry: byTenant, Size: func(q criteria, _ int) int64 { return int64(len(q)) },
		}))
		must(memo.Call(ctx, criteria{"tenant": "a"}))
		equal(t, "event", fmt.Sprint(stored()[0].(*messages.Stored).Key), "map[tenant:a]")
		equal(t, "bytes", memo.Stats().Bytes, 1)
		equal(t, "removed", must(memo.InvalidateTag(ctx, "tenant:a")), 1)
	})
	bubble(t, "when it came in a message", func(t *testing.T) {
		system := hostSystem(t)
		memo := must(api.Memoize(startWith(t, api.Config{System: system}), "search", consuming, api.CacheOptions[criteria, int]{PerEntry: byTenant}))
		system.Root.Send(memo.PID(), &messages.Get{Key: criteria{"tenant": "a"}})
		pass(0)
		equal(t, "removed", must(memo.InvalidateTag(ctx, "tenant:a")), 1)
	})
	bubble(t, "or does not keep a value that PerEntry would tag wrongly", func(t *testing.T) {
		memo := must(api.Memoize(start(t), "search", func(ctx context.Context, s scoped) (int, error) { return consuming(ctx, s.Criteria) },
			api.CacheOptions[scoped, int]{PerEntry: func(s scoped, _ int) api.EntryOptions { return byTenant(s.Criteria, 0) }}))
		equal(t, "value", must(memo.Call(ctx, scoped{Criteria: criteria{"tenant": "a"}})), 1)
		equal(t, "entries", memo.Stats().Entries, 0)
		must(memo.Call(ctx, scoped{Criteria: criteria{"color": "red"}}))
		equal(t, "entries with an unchanged argument", memo.Stats().Entries, 1)
	})
	bubble(t, "or removes an entry whose caller has changed it", func(t *testing.T) {
		memo := must(api.Memoize(start(t), "search", func(context.Context, scoped) (int, error) { return 1, nil }, api.CacheOptions[scoped, int]{}))
		reused := scoped{Criteria: criteria{"tenant": "a"}}
		must(memo.Call(ctx, reused))
		reused.Criteria["tenant"] = "b"
		must(memo.Call(ctx, reused))
		ofA := func(e api.Entry[scoped, int]) bool { return e.Key.Criteria["tenant"] == "a" }
		equal(t, "removed", must(memo.InvalidateFunc(ctx, ofA)), 1)
		equal(t, "left", collect(memo.Entries(ctx))[0].Key.Criteria["tenant"], "b")
	})
}
