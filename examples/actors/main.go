// Actors uses a tracker by messages alone. A payment actor crashes after it has
// charged a card, and is restarted. A watching actor sees the halted request,
// asks the bank what happened, and resolves it.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

const patience = 10 * time.Second

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() (err error) {
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	defer system.Shutdown()
	rt, err := api.Start(api.Config{System: system})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()
	tracker, err := api.NewTracker(rt, "payments", api.TrackerOptions[string]{})
	if err != nil {
		return err
	}

	bank := &bank{receipts: map[string]string{}}
	settled := make(chan error, 1)
	rt.SubscribeActor(system.Root.Spawn(actor.PropsFromProducer(func() actor.Actor {
		return &watcher{tracker: tracker.PID(), bank: bank, done: settled}
	})), messages.KindHalted)
	payments := system.Root.Spawn(actor.PropsFromProducer(func() actor.Actor {
		return &payer{tracker: tracker.PID(), bank: bank, done: settled}
	}))

	for _, order := range []string{"order-1", unluckyOrder, unluckyOrder} {
		system.Root.Send(payments, &pay{order})
		if err := <-settled; err != nil {
			return err
		}
	}
	fmt.Println("bank: charges made:", bank.charges())
	return nil
}
