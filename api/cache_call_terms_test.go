package api_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/messages"
)

func TestTheMaxAgeOfOneCall(t *testing.T) {
	ctx := context.Background()
	bubble(t, "goes to what it loads or sets", func(t *testing.T) {
		system := hostSystem(t)
		rt := startWith(t, api.Config{System: system})
		cache, memo := newCache(t, rt, counting(), options{MaxAge: time.Minute}), must(api.Memoize(rt, "memo", counting(), options{}))
		hourly := cache.WithMaxAge(time.Hour)
		must(hourly.Get(ctx, "get"))
		must(hourly.GetOrCompute(ctx, "compute", returning(1, nil)))
		must(hourly.GetMany(ctx, []string{"many"}, ones(new(atomic.Int64), nil)))
		isErr(t, hourly.Set(ctx, "set", 1), nil)
		must(memo.WithMaxAge(time.Hour).Call(ctx, "call"))
		ask[messages.Value](system, memo.PID(), &messages.Get{Key: "Get", MaxAge: time.Hour})
		ask[messages.Value](system, cache.PID(), &messages.Get{Key: "Get", MaxAge: time.Hour})
		ask[messages.Value](system, cache.PID(), &messages.Put{Key: "Put", Value: 1, MaxAge: time.Hour})
		ask[messages.Value](system, cache.PID(), &messages.Compute{Key: "Compute", Func: returning[any](1, nil), MaxAge: time.Hour})
		must(cache.Get(ctx, "plain"))
		must(hourly.Get(ctx, "plain"))
		pass(time.Minute)
		entries := append(collect(cache.Entries(ctx)), collect(memo.Entries(ctx))...)
		equal(t, "entries", len(entries), 9)
		for _, entry := range entries {
			equal(t, "MaxAge of "+entry.Key, entry.MaxAge, time.Hour)
		}
		pass(time.Hour)
		equal(t, "entries after an hour", cache.Stats().Entries+memo.Stats().Entries, 0)
	})
	for _, c := range []struct{ call, perEntry, want time.Duration }{
		{time.Second, time.Hour, time.Second}, {time.Hour, time.Second, time.Second}, {0, time.Hour, time.Hour}, {api.Forever, 0, api.Forever},
	} {
		bubble(t, fmt.Sprint(c.call, " beside PerEntry's ", c.perEntry), func(t *testing.T) {
			cache := newCache(t, start(t), counting(), options{MaxAge: time.Minute, PerEntry: func(string, int) api.EntryOptions { return api.EntryOptions{MaxAge: c.perEntry} }})
			must(cache.WithMaxAge(c.call).Get(ctx, "k"))
			equal(t, "MaxAge", collect(cache.Entries(ctx))[0].MaxAge, c.want)
		})
	}
	bubble(t, "keeps nothing if it is negative, and bounds a not-found", func(t *testing.T) {
		cache := newCache(t, start(t), counting(), options{NotFoundAge: time.Hour})
		equal(t, "value", must(cache.WithMaxAge(-1).Get(ctx, "k")), 1)
		isErr(t, errOf(cache.WithMaxAge(time.Second).GetOrCompute(ctx, "k", returning(0, api.ErrNotFound))), api.ErrNotFound)
		pass(time.Second)
		equal(t, "next value", must(cache.Get(ctx, "k")), 2)
	})
}

type checkingPolicy struct {
	filter.Policy
	accept func(filter.Read) bool
}

func (p checkingPolicy) AcceptRead(read filter.Read) bool { return p.accept(read) }

func checking(accept func(filter.Read) bool) options {
	return options{MaxEntries: 10, Strategy: func(c filter.Capacity) filter.Policy { return checkingPolicy{filter.Adaptive()(c), accept} }}
}

func TestAStrategyRejectsARead(t *testing.T) {
	ctx := context.Background()
	bubble(t, "of each kind of call", func(t *testing.T) {
		system := hostSystem(t)
		rt, once := startWith(t, api.Config{System: system}), new(atomic.Bool)
		removed := record(rt, messages.KindRemoved)
		cache := newCache(t, rt, counting(), checking(func(filter.Read) bool { return !once.Swap(false) }))
		equal(t, "first", must(cache.Get(ctx, "k")), 1)
		equal(t, "accepted", must(cache.Get(ctx, "k")), 1)
		once.Store(true)
		equal(t, "Get", must(cache.Get(ctx, "k")), 2)
		equal(t, "cause", removed()[0].(*messages.Removed).Cause, messages.CauseRejected)
		once.Store(true)
		equal(t, "message", ask[messages.Value](system, cache.PID(), &messages.Get{Key: "k"}).Value, 3)
		once.Store(true)
		equal(t, "GetMany", must(cache.GetMany(ctx, []string{"k"}, ones(new(atomic.Int64), nil)))["k"], 1)
		equal(t, "hits", cache.Stats().Hits, 1)
	})
	bubble(t, "of a memo, by its argument and result", func(t *testing.T) {
		var seen filter.Read
		memo := must(api.Memoize(start(t), "memo", counting(), checking(func(read filter.Read) bool { seen = read; return read.Hits == 0 })))
		must(memo.Call(ctx, "k"))
		must(memo.Call(ctx, "k"))
		pass(time.Minute)
		equal(t, "value", must(memo.Call(ctx, "k")), 2)
		equal(t, "read", seen, filter.Read{Key: "k", Value: 1, Age: time.Minute, Hits: 1})
	})
	bubble(t, "by a panic, and the callers share one reload", func(t *testing.T) {
		gate := make(gated)
		cache := newCache(t, start(t), gate.load, checking(func(filter.Read) bool { panic("kaboom") }))
		isErr(t, cache.Set(ctx, "k", 1), nil)
		first, second := getting(ctx, cache, "k"), getting(ctx, cache, "k")
		gate.give(2)
		equal(t, "values", must(first.result())+must(second.result()), 4)
	})
}
