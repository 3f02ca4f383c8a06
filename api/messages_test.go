package api_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func ask[Reply any](system *actor.ActorSystem, pid *actor.PID, message any) *Reply {
	return must(system.Root.RequestFuture(pid, message, time.Minute).Result()).(*Reply)
}

// inbox is an actor that hands its mail to the test.
func inbox(system *actor.ActorSystem) (*actor.PID, chan any) {
	mail := make(chan any, 10_000)
	return system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if _, started := ctx.Message().(*actor.Started); !started {
			mail <- ctx.Message()
		}
	})), mail
}

func untyped(value any) func(context.Context) (any, error) { return returning(value, nil) }

func TestCacheMessages(t *testing.T) {
	bubble(t, "each operation", func(t *testing.T) {
		system := hostSystem(t)
		pid := newCache(t, startWith(t, api.Config{System: system}), counting(), options{PerEntry: tagByKey}).PID()
		for _, step := range []struct {
			message any
			want    messages.Value
		}{
			{&messages.Get{Key: "a"}, messages.Value{Key: "a", Value: 1}},
			{&messages.Get{Key: "a"}, messages.Value{Key: "a", Value: 1}},
			{&messages.Put{Key: "b", Value: 7}, messages.Value{Key: "b", Value: 7}},
			{&messages.Compute{Key: "b", Func: untyped(8)}, messages.Value{Key: "b", Value: 7}},
			{&messages.Compute{Key: "c", Func: untyped(9)}, messages.Value{Key: "c", Value: 9}},
		} {
			equal(t, "reply", *ask[messages.Value](system, pid, step.message), step.want)
		}
		equal(t, "by key", *ask[messages.Invalidated](system, pid, &messages.Invalidate{Key: "a"}), messages.Invalidated{Key: "a", Count: 1})
		equal(t, "by tag", *ask[messages.Invalidated](system, pid, &messages.InvalidateTag{Tag: "b"}), messages.Invalidated{Tag: "b", Count: 1})
		equal(t, "all", *ask[messages.Invalidated](system, pid, &messages.Clear{}), messages.Invalidated{Count: 1})
	})
	bubble(t, "a sender is not blocked, and its reads follow its writes", func(t *testing.T) {
		system := hostSystem(t)
		pid := newCache(t, startWith(t, api.Config{System: system}), make(gated).load, options{}).PID()
		sender, mail := inbox(system)
		system.Root.RequestWithCustomSender(pid, &messages.Get{Key: "slow"}, sender)
		for i := range 200 {
			system.Root.Send(pid, &messages.Put{Key: "k", Value: i})
			system.Root.RequestWithCustomSender(pid, &messages.Get{Key: "k"}, sender)
		}
		for i := range 200 {
			equal(t, "reply", *(<-mail).(*messages.Value), messages.Value{Key: "k", Value: i})
		}
	})
	bubble(t, "a memo takes arguments", func(t *testing.T) {
		system := hostSystem(t)
		memo := must(api.Memoize(startWith(t, api.Config{System: system}), "memo",
			func(_ context.Context, words []string) (int, error) { return len(words), nil }, api.CacheOptions[[]string, int]{}))
		equal(t, "value", ask[messages.Value](system, memo.PID(), &messages.Get{Key: []string{"a", "b"}}).Value, any(2))
		equal(t, "removed", ask[messages.Invalidated](system, memo.PID(), &messages.Invalidate{Key: []string{"a", "b"}}).Count, 1)
		isErr(t, ask[messages.Value](system, memo.PID(), &messages.Get{Key: 1}).Err, api.ErrInvalid)
	})
	bubble(t, "after Close, watchers are told and senders are answered", func(t *testing.T) {
		system := hostSystem(t)
		rt := startWith(t, api.Config{System: system})
		pid := newCache(t, rt, counting(), options{}).PID()
		terminated := make(chan *actor.PID, 1)
		system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
			switch message := ctx.Message().(type) {
			case *actor.Started:
				ctx.Watch(pid)
			case *actor.Terminated:
				terminated <- message.Who
			}
		}))
		synctest.Wait()
		isErr(t, rt.Close(t.Context()), nil)
		equal(t, "terminated", <-terminated, pid)
		isErr(t, ask[messages.Value](system, pid, &messages.Get{Key: "k"}).Err, api.ErrClosed)
		isErr(t, ask[messages.Invalidated](system, pid, &messages.Clear{}).Err, api.ErrClosed)
	})
}

func TestBadMessagesAreAnswered(t *testing.T) {
	system := hostSystem(t)
	rt := startWith(t, api.Config{System: system})
	cache, tracker := newCache(t, rt, counting(), options{}).PID(), must(api.NewTracker(rt, "tracker", trackerOptions{})).PID()
	future := actor.NewFuture(system, time.Minute)
	defer system.Root.Send(future.PID(), "done")
	for want, err := range map[string]error{
		"Key has type int; it must be string":   ask[messages.Value](system, cache, &messages.Get{Key: 1}).Err,
		"Key has type <nil>":                    ask[messages.Invalidated](system, cache, &messages.Invalidate{}).Err,
		"Value has type string; it must be int": ask[messages.Value](system, cache, &messages.Put{Key: "k", Value: "v"}).Err,
		"the result of Func has type bool":      ask[messages.Value](system, cache, &messages.Compute{Key: "k", Func: untyped(true)}).Err,
		"message messages.Get":                  ask[messages.Rejected](system, cache, messages.Get{Key: "k"}).Err,
		"message *messages.Put":                 ask[messages.Rejected](system, cache, (*messages.Put)(nil)).Err,
		"message *messages.Get":                 ask[messages.Rejected](system, tracker, &messages.Get{}).Err,
		"Token is empty":                        ask[messages.Status](system, tracker, &messages.Complete{ID: "id", Value: 1}).Err,
		"Value has type float64":                ask[messages.Status](system, tracker, &messages.Resolve{ID: "id", Value: 1.5}).Err,
		"Func is nil":                           ask[messages.Status](system, tracker, &messages.Do{ID: "id"}).Err,
		"Owner is a future":                     ask[messages.Status](system, tracker, &messages.Track{ID: "id", Owner: future.PID()}).Err,
	} {
		isErr(t, err, api.ErrInvalid)
		if !strings.Contains(err.Error(), want) {
			t.Errorf("%q does not say %q", err, want)
		}
	}
}

func TestTrackerMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system := hostSystem(t)
		pid := must(api.NewTracker(startWith(t, api.Config{System: system}), "tracker", trackerOptions{})).PID()
		answers := func(message any, want string) *messages.Status {
			t.Helper()
			s := ask[messages.Status](system, pid, message)
			equal(t, fmt.Sprintf("answer to %T", message), fmt.Sprintf("%s %v %v %q %v", s.ID, s.State, s.Value, s.Reason, s.Err != nil), want)
			return s
		}
		token := answers(&messages.Track{ID: "a"}, `a new <nil> "" false`).Token
		equal(t, "a duplicate's token", answers(&messages.Track{ID: "a"}, `a processing <nil> "" false`).Token, "")
		answers(&messages.Complete{ID: "a", Token: "wrong", Value: 1}, `a processing <nil> "" true`)
		answers(&messages.Fail{ID: "a", Token: token, Err: errBoom}, `a failed <nil> "boom" false`)
		answers(&messages.Release{ID: "a"}, `a unknown <nil> "" false`)
		token = answers(&messages.Track{ID: "a"}, `a new <nil> "" false`).Token
		answers(&messages.Halt{ID: "a", Reason: "no token"}, `a unknown <nil> "" true`)
		answers(&messages.Halt{ID: "a", Token: token, Reason: "no reply"}, `a halted <nil> "no reply" false`)
		answers(&messages.Complete{ID: "a", Token: token, Value: 1}, `a completed 1 "" false`)
		equal(t, "replayed", answers(&messages.Do{ID: "a", Func: untyped(2)}, `a completed 1 "" false`).Replayed, true)

		for _, id := range []string{"b", "c"} {
			answers(&messages.Do{ID: id, Func: func(context.Context) (any, error) { return panics() }}, id+` halted <nil> "kaboom" true`)
		}
		list := ask[messages.HaltedList](system, pid, &messages.ListHalted{Limit: 1})
		equal(t, "list", fmt.Sprint(len(list.Requests), list.More), "1 true")
		answers(&messages.Resolve{ID: "b", Value: 3}, `b completed 3 "" false`)
		list = ask[messages.HaltedList](system, pid, &messages.ListHalted{Limit: 1})
		equal(t, "list", fmt.Sprint(list.Requests[0].ID, list.More), "cfalse")

		system.Root.Send(pid, &messages.Track{ID: "unheard"})
		answers(&messages.Lookup{ID: "unheard"}, `unheard unknown <nil> "" false`)
	})
}

func TestASenderWithAFullMailboxBlocksNeitherItselfNorTheKey(t *testing.T) {
	const requests = 100
	system := actor.NewActorSystem(actor.WithLoggerFactory(silentLogger))
	defer system.Shutdown()
	cache := newCache(t, startWith(t, api.Config{System: system}), counting(), options{})
	sent, carryOn, values := make(chan struct{}), make(chan struct{}), make(chan any, requests)
	system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		switch message := ctx.Message().(type) {
		case *actor.Started:
			for i := range requests / 2 {
				ctx.Request(cache.PID(), &messages.Put{Key: "a", Value: i})
				ctx.Request(cache.PID(), &messages.Get{Key: "a"})
			}
			close(sent)
			<-carryOn
		case *messages.Value:
			values <- message.Value
		}
	}, actor.WithMailbox(actor.Bounded(2))))
	<-sent
	equal(t, "invalidated behind them", must(cache.Invalidate(t.Context(), "a")), 1)
	close(carryOn)
	for i := range requests {
		equal(t, "reply", <-values, any(i/2))
	}
}
