package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/messages"
)

const roundTrips = 50_000

// asker makes roundTrips requests of the target, one after another.
type asker func(system *actor.ActorSystem, target *actor.PID)

func messageContenders(ask asker) []contender {
	timed := func(target func(*actor.ActorSystem, *api.Runtime) *actor.PID) func() float64 {
		return func() float64 {
			system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
			defer system.Shutdown()
			runtime := bench.Must(api.Start(api.Config{System: system}))
			defer func() { bench.Check(runtime.Close(context.Background())) }()
			pid := target(system, runtime)
			return float64(together(1, func(int) { ask(system, pid) })) / roundTrips
		}
	}
	return []contender{{"keyactor", timed(cachePID)}, {"echo actor", timed(echoPID)}}
}

func cachePID(_ *actor.ActorSystem, runtime *api.Runtime) *actor.PID {
	return bench.Must(api.NewCache(runtime, "peers", trivial, api.CacheOptions[string, int]{MaxAge: maxAge, MaxEntries: capacity})).PID()
}

func echoPID(system *actor.ActorSystem, _ *api.Runtime) *actor.PID {
	return system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if get, ok := ctx.Message().(*messages.Get); ok {
			ctx.Respond(&messages.Value{Key: get.Key})
		}
	}))
}

func byFuture(system *actor.ActorSystem, target *actor.PID) {
	for range roundTrips {
		bench.Check(bench.Must(system.Root.RequestFuture(target, &messages.Get{Key: "key"}, time.Minute).Result()).(*messages.Value).Err)
	}
}

func fromActor(system *actor.ActorSystem, target *actor.PID) {
	left, done := roundTrips, make(chan struct{})
	system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if reply, ok := ctx.Message().(*messages.Value); ok {
			bench.Check(reply.Err)
		}
		if left--; left < 0 {
			close(done)
		} else {
			ctx.Request(target, &messages.Get{Key: "key"})
		}
	}))
	<-done
}
