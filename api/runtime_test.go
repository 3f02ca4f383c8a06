package api_test

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/messages"
)

var quiet = actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) })

func hostSystem(t testing.TB, extra ...actor.ConfigOption) *actor.ActorSystem {
	system := actor.NewActorSystem(append(extra, quiet)...)
	t.Cleanup(system.Shutdown)
	return system
}

// onSendersGoroutine makes an actor handle a message before its sender goes on.
var onSendersGoroutine = actor.WithDispatcher(actor.NewSynchronizedDispatcher(300))

func closing(ctx context.Context, rt *api.Runtime) *later[bool] {
	return begin(func() (bool, error) { return true, rt.Close(ctx) })
}

func TestClose(t *testing.T) {
	ctx := context.Background()
	bubble(t, "refuses new work and waits for running work", func(t *testing.T) {
		rt, gate := start(t), make(gated)
		cache := newCache(t, rt, gate.load, options{})
		tracker := must(api.NewTracker(rt, "tracker", api.TrackerOptions[int]{}))
		isErr(t, cache.Set(ctx, "cached", 1), nil)
		running := getting(ctx, cache, "k")
		first, second := closing(ctx, rt), closing(ctx, rt)
		for _, err := range []error{
			errOf(cache.Get(ctx, "cached")), errOf(cache.Get(ctx, "k")), cache.Set(ctx, "k", 1), errOf(cache.Clear(ctx)), cache.Maintain(ctx),
			errOf(rt.Clear(ctx, "")), errOf(tracker.Do(ctx, "new", "", gate.work)), errOf(api.NewCache(rt, "new", nil, options{})),
		} {
			isErr(t, err, api.ErrClosed)
		}
		equal(t, "waiting for the load", first.pending() && second.pending(), true)
		gate.give(7)
		equal(t, "running call", must(running.result()), 7)
		must(first.result())
		must(second.result())
	})
	bubble(t, "keeps caches open for the holder of a claim, and takes no new request", func(t *testing.T) {
		rt := start(t)
		cache := newCache(t, rt, counting(), options{})
		tracker := must(api.NewTracker(rt, "tracker", api.TrackerOptions[int]{}))
		isErr(t, cache.Set(ctx, "cached", 9), nil)
		claim, closed := claimOf(t, ctx, tracker, "id"), closing(ctx, rt)
		peeked, _ := cache.Peek("cached")
		equal(t, "hit, peek and miss", [3]int{must(cache.Get(ctx, "cached")), peeked, must(cache.Get(ctx, "k"))}, [3]int{9, 9, 1})
		isErr(t, cache.Set(ctx, "k", 2), nil)
		isErr(t, errOf(tracker.Do(ctx, "new", "", returning(1, nil))), api.ErrClosed)
		equal(t, "waiting for the claim", closed.pending(), true)
		isErr(t, claim.Complete(ctx, 1), nil)
		must(closed.result())
		isErr(t, errOf(cache.Get(ctx, "cached")), api.ErrClosed)
	})
	bubble(t, "lets running work make its own calls", func(t *testing.T) {
		rt := start(t)
		cache := newCache(t, rt, counting(), options{})
		outer := begin(func() (int, error) {
			return cache.GetOrCompute(ctx, "outer", func(ctx context.Context) (int, error) {
				time.Sleep(time.Second)
				return cache.Get(ctx, "inner")
			})
		})
		isErr(t, rt.Close(ctx), nil)
		equal(t, "value", must(outer.result()), 1)
	})
	bubble(t, "at its deadline cancels work and halts claims", func(t *testing.T) {
		rt, gate := start(t), make(gated)
		cache := newCache(t, rt, gate.load, options{})
		tracker := must(api.NewTracker(rt, "tracker", api.TrackerOptions[int]{}))
		halts := record(rt, messages.KindHalted)
		running, request := getting(ctx, cache, "k"), doing(ctx, tracker, "run", gate.work)
		claim := claimOf(t, ctx, tracker, "claimed")
		limited, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		isErr(t, rt.Close(limited), context.DeadlineExceeded)
		isErr(t, errOf(running.result()), api.ErrClosed)
		isErr(t, errOf(request.result()), api.ErrHalted)
		equal(t, "halts", len(halts()), 2)
		isErr(t, claim.Complete(ctx, 1), api.ErrClosed)
		isErr(t, rt.Close(ctx), nil)
	})
	bubble(t, "halts a request whose call of a cache it cut short", func(t *testing.T) {
		rt := start(t)
		cache := newCache(t, rt, make(gated).load, options{})
		// This component holds Close up between the cache and the tracker.
		components := (*registry.Registry)(rt)
		isErr(t, components.Add(registry.Cache, "slow", func(slow *registry.Component) error {
			components.Listen(slow, nil, nil)
			slow.Abort, slow.Stop = func() { time.Sleep(time.Second) }, func() error { return nil }
			return nil
		}), nil)
		tracker := must(api.NewTracker(rt, "tracker", api.TrackerOptions[int]{}))
		request := doing(ctx, tracker, "id", func(ctx context.Context) (int, error) { return cache.Get(ctx, "k") })
		isErr(t, rt.Close(ended()), context.Canceled)
		isErr(t, errOf(request.result()), api.ErrHalted)
	})
	bubble(t, "works after the host has shut its system down", func(t *testing.T) {
		system, gate := actor.NewActorSystem(quiet), make(gated)
		rt := startWith(t, api.Config{System: system})
		running := getting(ctx, newCache(t, rt, gate.load, options{MaxEntries: 5, MaxAge: time.Hour}), "k")
		system.Shutdown()
		began, closed := time.Now(), closing(ctx, rt)
		gate.give(7)
		equal(t, "running call", must(running.result()), 7)
		must(closed.result())
		equal(t, "time to close", time.Since(began), 0)
	})
	bubble(t, "does not wait for work that ignores it", func(t *testing.T) {
		rt := start(t)
		cache := newCache(t, rt, func(context.Context, string) (int, error) { time.Sleep(time.Hour); return 1, nil }, options{})
		running, began := getting(ctx, cache, "k"), time.Now()
		isErr(t, rt.Close(ended()), context.Canceled)
		equal(t, "prompt", time.Since(began) < time.Second, true)
		isErr(t, errOf(running.result()), api.ErrClosed)
		pass(time.Hour)
	})
	bubble(t, "leaves the host's system as it found it", func(t *testing.T) {
		system := hostSystem(t)
		processes := func() (count int) {
			for _, bucket := range system.ProcessRegistry.LocalPIDs.LocalPIDs {
				count += bucket.Count()
			}
			return count
		}
		other := newCache(t, startWith(t, api.Config{System: system}), counting(), options{})
		before := processes()
		rt := startWith(t, api.Config{System: system})
		cache := newCache(t, rt, counting(), options{MaxEntries: 5, MaxAge: time.Hour})
		must(cache.Get(ctx, "k"))
		must(must(api.NewTracker(rt, "tracker", api.TrackerOptions[int]{})).Do(ctx, "id", "", returning(1, nil)))
		isErr(t, rt.Close(ctx), nil)
		equal(t, "processes", processes(), before)
		equal(t, "system stopped", system.IsStopped(), false)
		equal(t, "other runtime", must(other.Get(ctx, "k")), 1)
	})
}

// inlineSender has no mailbox, so it takes its replies on the goroutine that sends them.
func inlineSender(system *actor.ActorSystem, take func(reply any)) *actor.PID {
	pid, _ := system.ProcessRegistry.Add(inlineProcess{take: take}, "inline")
	return pid
}

type inlineProcess struct {
	actor.Process
	take func(any)
}

func (p inlineProcess) SendUserMessage(_ *actor.PID, reply any) { p.take(reply) }
