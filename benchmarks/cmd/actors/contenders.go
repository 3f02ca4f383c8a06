package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/cluster"
	"github.com/asynkron/protoactor-go/cluster/clusterproviders/test"
	"github.com/asynkron/protoactor-go/cluster/identitylookup/disthash"
	"github.com/asynkron/protoactor-go/remote"
	"github.com/puzpuzpuz/xsync/v4"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/messages"
)

const timeout = time.Minute

// counter adds one to a key's count, and returns that.
type counter func(key string) int64

type contender struct {
	name  string
	start func() (_ counter, stop func())
}

// The first contender is the one that the others are measured against.
var contenders = []contender{
	{"plain actor", startPlain},
	{"cluster grain", startGrains},
	{"keyactor Ask", func() (counter, func()) {
		counts, stop := startCounts(nil)
		return func(key string) int64 { return bench.Must(counts.Ask(context.Background(), key, 1)) }, stop
	}},
	{"keyactor Ask, deadline", func() (counter, func()) {
		counts, stop := startCounts(nil)
		return func(key string) int64 {
			ctx, cancel := context.WithTimeout(context.Background(), timeout)
			defer cancel()
			return bench.Must(counts.Ask(ctx, key, 1))
		}, stop
	}},
	{"keyactor Ask, map state", startMaps},
	{"keyactor by message", func() (counter, func()) {
		system := quietSystem()
		counts, stop := startCounts(system)
		return func(key string) int64 {
			reply := bench.Must(system.Root.RequestFuture(counts.PID(), &messages.Ask{Key: key, Message: int64(1)}, timeout).Result()).(*messages.Value)
			return bench.Must(reply.Value, reply.Err).(int64)
		}, func() { stop(); system.Shutdown() }
	}},
}

func quietSystem() *actor.ActorSystem {
	return actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
}

// plainCount takes protobuf messages, since a grain must.
type plainCount struct{ count int64 }

func (p *plainCount) Receive(ctx actor.Context) {
	if add, ok := ctx.Message().(*wrapperspb.Int64Value); ok {
		p.count += add.Value
		ctx.Respond(wrapperspb.Int64(p.count))
	}
}

var plainProps = actor.PropsFromProducer(func() actor.Actor { return &plainCount{} })

func startPlain() (counter, func()) {
	system, pids := quietSystem(), xsync.NewMap[string, *actor.PID]()
	return func(key string) int64 {
		pid, _ := pids.LoadOrCompute(key, func() (*actor.PID, bool) { return system.Root.Spawn(plainProps), false })
		return bench.Must(system.Root.RequestFuture(pid, wrapperspb.Int64(1), timeout).Result()).(*wrapperspb.Int64Value).Value
	}, system.Shutdown
}

func startGrains() (counter, func()) {
	c := cluster.New(quietSystem(), cluster.Configure("bench", test.NewTestProvider(test.NewInMemAgent()), disthash.New(),
		remote.Configure("127.0.0.1", 0), cluster.WithKinds(cluster.NewKind("count", plainProps)), cluster.WithRequestTimeout(timeout)))
	c.StartMember()
	return func(key string) int64 {
		return bench.Must(c.Request(key, "count", wrapperspb.Int64(1))).(*wrapperspb.Int64Value).Value
	}, func() { c.Shutdown(false) }
}

func add(_ context.Context, turn *api.Turn[string, int64], n int64) (int64, error) {
	turn.State += n
	return turn.State, nil
}

func startRuntime(system *actor.ActorSystem) (_ *api.Runtime, stop func()) {
	rt := bench.Must(api.Start(api.Config{System: system}))
	return rt, func() { bench.Check(rt.Close(context.Background())) }
}

func startCounts(system *actor.ActorSystem) (*api.Actors[string, int64, int64], func()) {
	rt, stop := startRuntime(system)
	return bench.Must(api.NewActors(rt, "counts", add, api.ActorOptions[string, int64]{MaxIdle: time.Hour})), stop
}

// startMaps has a state that each turn must decode and encode.
func startMaps() (counter, func()) {
	type state = map[string]int64
	rt, stop := startRuntime(nil)
	counts := bench.Must(api.NewActors(rt, "counts", func(_ context.Context, turn *api.Turn[string, state], n int64) (int64, error) {
		turn.State["count"] += n
		return turn.State["count"], nil
	}, api.ActorOptions[string, state]{MaxIdle: time.Hour, Init: func(context.Context, string) (state, error) {
		return state{"count": 0, "limit": 100, "level": 3, "owner": 7}, nil
	}}))
	return func(key string) int64 { return bench.Must(counts.Ask(context.Background(), key, 1)) }, stop
}
