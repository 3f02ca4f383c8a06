package api_test

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/router"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"

// envelopes spawns an actor that shows its mail with the sender and the headers.
func envelopes(system *actor.ActorSystem, options ...actor.PropsOption) (*actor.PID, chan *actor.MessageEnvelope) {
	got := make(chan *actor.MessageEnvelope, 100)
	return system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if header := ctx.MessageHeader(); header != nil && header.Length() > 0 {
			got <- &actor.MessageEnvelope{Header: header.ToMap(), Message: ctx.Message(), Sender: ctx.Sender()}
		}
	}, options...)), got
}

func within(d time.Duration) map[string]string {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	defer cancel()
	return api.Headers(ctx)
}

func TestHeadersReachTheWorkAndComeBack(t *testing.T) {
	type work = func(context.Context) (int, error)
	for name, setUp := range map[string]func(*api.Runtime, work) (*actor.PID, any){
		"cache": func(rt *api.Runtime, w work) (*actor.PID, any) {
			return must(api.NewCache(rt, "cache", func(ctx context.Context, _ string) (int, error) { return w(ctx) }, options{})).PID(), &messages.Get{Key: "k"}
		},
		"computed": func(rt *api.Runtime, w work) (*actor.PID, any) {
			return must(api.NewCache(rt, "computed", nil, options{})).PID(), &messages.Compute{Key: "k", Func: func(ctx context.Context) (any, error) { return w(ctx) }}
		},
		"memo": func(rt *api.Runtime, w work) (*actor.PID, any) {
			return must(api.Memoize(rt, "memo", func(ctx context.Context, _ string) (int, error) { return w(ctx) }, options{})).PID(), &messages.Get{Key: "k"}
		},
		"paginator": func(rt *api.Runtime, w work) (*actor.PID, any) {
			query := func(ctx context.Context, _ string) ([]int, error) { return nil, errOf(w(ctx)) }
			return must(api.NewPaginator(rt, "paginator", query, byValue, api.PaginatorOptions{})).PID(), &messages.Page{Filter: "k"}
		},
		"tracker": func(rt *api.Runtime, w work) (*actor.PID, any) {
			return must(api.NewTracker(rt, "tracker", trackerOptions{})).PID(), &messages.Do{ID: "k", Func: func(ctx context.Context) (any, error) { return w(ctx) }}
		},
	} {
		bubble(t, name, func(t *testing.T) {
			system, sent := hostSystem(t), within(time.Minute)
			sent["order"], sent["traceparent"] = "17", traceparent
			var seen map[string]string
			var span trace.SpanContext
			pid, message := setUp(startWith(t, api.Config{System: system}), func(ctx context.Context) (int, error) {
				seen, span = api.Headers(ctx), trace.SpanContextFromContext(ctx)
				return 1, nil
			})
			self, got := envelopes(system)
			reused := maps.Clone(sent)
			system.Root.Send(pid, &actor.MessageEnvelope{Header: reused, Message: message, Sender: self})
			reused["order"] = "18"
			reply := <-got
			equal(t, "the work's headers and deadline", fmt.Sprint(seen), fmt.Sprint(sent))
			equal(t, "the work's trace", span.TraceID().String(), traceparent[3:35])
			sent[messages.HeaderName] = name
			equal(t, "the reply's headers", fmt.Sprint(reply.Header.ToMap()), fmt.Sprint(sent))
			equal(t, "the reply's sender", reply.Sender, pid)
		})
	}
}

func TestAGrantRepeatsItsHeaders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system := hostSystem(t)
		rt := startWith(t, api.Config{System: system})
		tracker := must(api.NewTracker(rt, "tracker", trackerOptions{}))
		self, got := envelopes(system, actor.WithReceiverMiddleware(rt.OwnerMiddleware))
		header := within(time.Second)
		system.Root.Send(tracker.PID(), &actor.MessageEnvelope{Header: header, Message: &messages.Track{ID: "id", Owner: self}, Sender: self})
		grant := <-got
		equal(t, "deadline", grant.GetHeader(messages.HeaderDeadline), header[messages.HeaderDeadline])
		// Neither the claim nor its settlement ends with the deadline.
		pass(time.Minute)
		inState(t, tracker, "id", messages.StateProcessing)
		complete := &messages.Complete{ID: "id", Token: grant.Message.(*messages.Status).Token, Value: 1}
		system.Root.Send(tracker.PID(), &actor.MessageEnvelope{Header: grant.Header, Message: complete, Sender: self})
		equal(t, "state", (<-got).Message.(*messages.Status).State, messages.StateCompleted)
	})
}

func TestADeadline(t *testing.T) {
	send := func(system *actor.ActorSystem, to *actor.PID, header map[string]string, message any) chan *actor.MessageEnvelope {
		self, got := envelopes(system)
		system.Root.Send(to, &actor.MessageEnvelope{Header: header, Message: message, Sender: self})
		synctest.Wait()
		return got
	}
	bubble(t, "ends the sender's load, and the next waiter takes over", func(t *testing.T) {
		system, gate := hostSystem(t), make(gated)
		cache := newCache(t, startWith(t, api.Config{System: system}), gate.load, options{BreakAfter: 1})
		got := send(system, cache.PID(), within(time.Second), &messages.Get{Key: "k"})
		next := getting(t.Context(), cache, "k")
		pass(time.Second)
		isErr(t, (<-got).Message.(*messages.Value).Err, context.DeadlineExceeded)
		gate.give(7)
		equal(t, "the next caller's value", must(next.result()), 7)
		equal(t, "loads", cache.Stats().Loads, 2)
		equal(t, "further replies", len(got), 0)
	})
	bubble(t, "takes a waiter out, and leaves another's load alone", func(t *testing.T) {
		system, gate := hostSystem(t), make(gated)
		cache := newCache(t, startWith(t, api.Config{System: system}), gate.load, options{})
		first := getting(t.Context(), cache, "k")
		got := send(system, cache.PID(), within(time.Second), &messages.Get{Key: "k"})
		pass(time.Second)
		reply := (<-got).Message.(*messages.Value)
		isErr(t, reply.Err, context.DeadlineExceeded)
		equal(t, "key", reply.Key, "k")
		equal(t, "waiters", cache.Stats().Waiters, 1)
		gate.give(7)
		equal(t, "value", must(first.result()), 7)
	})
	bubble(t, "does not end a refresh", func(t *testing.T) {
		system, gate := hostSystem(t), make(gated)
		cache := newCache(t, startWith(t, api.Config{System: system}), gate.load, options{RefreshAfter: time.Second})
		isErr(t, cache.Set(t.Context(), "k", 1), nil)
		pass(2 * time.Second)
		send(system, cache.PID(), within(time.Second), &messages.Get{Key: "k"})
		pass(2 * time.Second)
		gate.give(2)
		equal(t, "value", must(cache.Get(t.Context(), "k")), 2)
	})
	bubble(t, "halts the work that it cuts short", func(t *testing.T) {
		system := hostSystem(t)
		tracker := must(api.NewTracker(startWith(t, api.Config{System: system}), "tracker", trackerOptions{}))
		send(system, tracker.PID(), within(time.Second), &messages.Do{ID: "id", Func: func(ctx context.Context) (any, error) { return make(gated).work(ctx) }})
		pass(time.Second)
		inState(t, tracker, "id", messages.StateHalted)
	})
	bubble(t, "halts the work that passes on the error of an unfinished turn or request", func(t *testing.T) {
		system := hostSystem(t)
		rt := startWith(t, api.Config{System: system})
		tracker := must(api.NewTracker(rt, "tracker", trackerOptions{}))
		slow := func() int { time.Sleep(time.Minute); return 1 }
		actors := must(api.NewActors(rt, "actors", func(context.Context, *api.Turn[string, int], int) (int, error) { return slow(), nil }, api.ActorOptions[string, int]{}))
		asked := send(system, actors.PID(), within(time.Second), &messages.Ask{Key: "k", Message: 1})
		done := send(system, tracker.PID(), within(time.Second), &messages.Do{ID: "inner", Func: func(context.Context) (any, error) { return slow(), nil }})
		for id, late := range map[string]error{"Ask": (<-asked).Message.(*messages.Value).Err, "Do": (<-done).Message.(*messages.Status).Err} {
			isErr(t, late, context.DeadlineExceeded)
			_, _ = tracker.Do(t.Context(), id, "", func(context.Context) (int, error) { return 0, late })
			inState(t, tracker, id, messages.StateHalted)
		}
		pass(time.Minute)
	})
	bubble(t, "that has passed or is no time starts nothing", func(t *testing.T) {
		system := hostSystem(t)
		tracker := must(api.NewTracker(startWith(t, api.Config{System: system}), "tracker", trackerOptions{}))
		do := &messages.Do{ID: "id", Func: untyped(1)}
		isErr(t, (<-send(system, tracker.PID(), within(0), do)).Message.(*messages.Status).Err, context.DeadlineExceeded)
		isErr(t, (<-send(system, tracker.PID(), map[string]string{messages.HeaderDeadline: "5s"}, do)).Message.(*messages.Status).Err, api.ErrInvalid)
		inState(t, tracker, "id", messages.StateUnknown)
	})
}

func TestAnActorThatRespondsToEverythingComesToRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system, received := hostSystem(t), 0
		cache := newCache(t, startWith(t, api.Config{System: system}), counting(), options{})
		self := system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
			if received++; ctx.Sender() != nil && received < 100 {
				ctx.Request(ctx.Sender(), "thanks")
			}
		}))
		system.Root.RequestWithCustomSender(cache.PID(), &messages.Get{Key: "k"}, self)
		synctest.Wait()
		equal(t, "Started, Value and Rejected", received, 3)
	})
}

func TestFind(t *testing.T) {
	system := hostSystem(t)
	first, second := startWith(t, api.Config{System: system}), startWith(t, api.Config{System: system})
	isErr(t, errOf(api.Find(system, "cache")), api.ErrNotFound)
	one := newCache(t, first, counting(), options{})
	equal(t, "PID", must(api.Find(system, "cache")), one.PID())
	other := newCache(t, second, counting(), options{})
	isErr(t, errOf(api.Find(system, "cache")), api.ErrInvalid)
	isErr(t, first.Close(t.Context()), nil)
	equal(t, "PID after a Close", must(api.Find(system, "cache")), other.PID())
}

type batch []any

func (b batch) GetMessages() []any { return b }

func TestTouchAndBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system := hostSystem(t)
		cache := newCache(t, startWith(t, api.Config{System: system}), counting(), options{})
		equal(t, "touched", ask[actor.Touched](system, cache.PID(), &actor.Touch{}).Who, cache.PID())
		last := ask[messages.Value](system, cache.PID(), batch{&messages.Put{Key: "a", Value: 7}, batch{&messages.Get{Key: "b"}, &messages.Get{Key: "a"}}})
		equal(t, "a future's reply", *last, messages.Value{Key: "a", Value: 7})

		self, got := envelopes(system)
		own := &actor.MessageEnvelope{Header: map[string]string{"n": "own"}, Message: &messages.Get{Key: "b"}, Sender: self}
		system.Root.Send(cache.PID(), &actor.MessageEnvelope{Header: map[string]string{"n": "batch"}, Message: batch{&messages.Get{Key: "a"}, own}, Sender: self})
		synctest.Wait()
		equal(t, "replies", len(got), 2)
		equal(t, "their headers", (<-got).GetHeader("n")+" "+(<-got).GetHeader("n"), "batch own")

		endless := batch{nil}
		endless[0] = endless
		for _, bad := range []any{batch{}, endless} {
			isErr(t, ask[messages.Rejected](system, cache.PID(), bad).Err, api.ErrInvalid)
		}
	})
}

func TestAConsistentHashRouterKeepsEachKeyWithOneCache(t *testing.T) {
	system := hostSystem(t)
	rt := startWith(t, api.Config{System: system})
	var caches []*api.Cache[int64, int]
	var pids []*actor.PID
	for i := range 3 {
		caches = append(caches, must(api.NewCache(rt, fmt.Sprint("shard", i), nil, api.CacheOptions[int64, int]{})))
		pids = append(pids, caches[i].PID())
	}
	shards := system.Root.Spawn(router.NewConsistentHashGroup(pids...))
	defer system.Root.Stop(shards)
	for key := range 300 {
		isErr(t, ask[messages.Value](system, shards, &messages.Put{Key: key, Value: key}).Err, nil)
		equal(t, "value", ask[messages.Value](system, shards, &messages.Get{Key: int64(key)}).Value, any(key))
	}
	for _, cache := range caches {
		equal(t, "each has keys", cache.Stats().Entries > 0, true)
	}
}

type keyedByID struct{ ID, Note string }

func (k keyedByID) CacheKey() any { return k.ID }

func TestKeysThatAreOneHashAlike(t *testing.T) {
	type query struct {
		Ctx   context.Context
		Limit *int
		Where map[string]any
	}
	now, marshalled := time.Now(), wrapperspb.String("a")
	must(proto.Marshal(marshalled))
	seen := map[string]bool{}
	for _, pair := range [][2]any{
		{7, uint8(7)}, {-8, -8.0}, {1.5, float32(1.5)}, {"ab", []byte("ab")}, {now, now.Round(0).UTC()},
		{keyedByID{"x", "1"}, &keyedByID{"x", "2"}}, {marshalled, wrapperspb.String("a")},
		{netip.MustParseAddr("::1"), netip.IPv6Loopback()}, {netip.MustParseAddr("::2"), netip.IPv6Loopback().Next()},
		{query{t.Context(), new(1), map[string]any{"a": 1, "b": "c"}}, query{nil, new(1), map[string]any{"b": "c", "a": 1}}},
	} {
		hash := (&messages.Get{Key: pair[0]}).Hash()
		equal(t, fmt.Sprintf("the hash of a %T", pair[0]), (&messages.Invalidate{Key: pair[1]}).Hash(), hash)
		equal(t, "another key has it", seen[hash], false)
		seen[hash] = true
	}
}
