package api_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestAFutureThatTimesOutLeaves(t *testing.T) {
	timesOut := func(t *testing.T, system *actor.ActorSystem, pid *actor.PID, message any) {
		t.Helper()
		isErr(t, system.Root.RequestFuture(pid, message, time.Second).Wait(), actor.ErrTimeout)
		synctest.Wait()
	}
	bubble(t, "a cache's queue", func(t *testing.T) {
		system, gate := hostSystem(t), make(gated)
		cache := newCache(t, startWith(t, api.Config{System: system}), gate.load, options{MaxWaiters: 1})
		timesOut(t, system, cache.PID(), &messages.Get{Key: "k"})
		equal(t, "waiters", cache.Stats().Waiters, 0)
		next := getting(t.Context(), cache, "k")
		gate.give(7)
		equal(t, "the next caller's value", must(next.result()), 7)
	})
	bubble(t, "a memo's queue", func(t *testing.T) {
		system := hostSystem(t)
		memo := must(api.Memoize(startWith(t, api.Config{System: system}), "memo", make(gated).load, options{}))
		timesOut(t, system, memo.PID(), &messages.Get{Key: "k"})
		equal(t, "waiters", memo.Stats().Waiters, 0)
	})
	bubble(t, "a paginator's queue", func(t *testing.T) {
		system := hostSystem(t)
		p := must(api.NewPaginator(startWith(t, api.Config{System: system}), "numbers", make(gated).rows, byValue, api.PaginatorOptions{}))
		timesOut(t, system, p.PID(), &messages.Page{Filter: "a"})
		equal(t, "waiters", p.Stats().Waiters, 0)
	})
	bubble(t, "a cache's sleepers", func(t *testing.T) {
		system, gate := hostSystem(t), make(gated)
		cache := newCache(t, startWith(t, api.Config{System: system}), gate.load, options{MaxWaiters: 1, WaiterRetry: time.Minute})
		getting(t.Context(), cache, "k")
		timesOut(t, system, cache.PID(), &messages.Get{Key: "k"})
		gate.fail(errBoom)
		pass(time.Minute)
		equal(t, "loads", cache.Stats().Loads, 1)
	})
	bubble(t, "a tracker's queue, and its Do never runs", func(t *testing.T) {
		system := hostSystem(t)
		tracker := must(api.NewTracker(startWith(t, api.Config{System: system}), "tracker", trackerOptions{}))
		claim := claimOf(t, t.Context(), tracker, "id")
		do := &messages.Do{ID: "id", Fingerprint: "f", Func: untyped(1)}
		timesOut(t, system, tracker.PID(), do)
		equal(t, "waiters", tracker.Stats().Waiters, 0)
		isErr(t, claim.Release(t.Context()), nil)
		gone := actor.NewFuture(system, time.Second)
		pass(time.Second)
		system.Root.RequestWithCustomSender(tracker.PID(), do, gone.PID())
		synctest.Wait()
		inState(t, tracker, "id", messages.StateUnknown)
	})
	bubble(t, "but work that has begun goes on", func(t *testing.T) {
		system, gate := hostSystem(t), make(gated)
		tracker := must(api.NewTracker(startWith(t, api.Config{System: system}), "tracker", trackerOptions{}))
		timesOut(t, system, tracker.PID(), &messages.Do{ID: "id", Func: func(ctx context.Context) (any, error) { return gate.work(ctx) }})
		gate.give(7)
		inState(t, tracker, "id", messages.StateCompleted)
	})
}
