// Actors uses a tracker by messages alone. A payment actor gets four orders at
// once. It crashes after it has charged one, with others in its mailbox, and the
// bank's answer to another is lost. A watching actor sees the halted requests,
// asks the bank what happened, and settles them. Each order is charged once.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

const (
	patience = time.Minute

	crashingOrder   = "order-2"
	unansweredOrder = "order-4"
)

var orders = []string{"order-1", crashingOrder, "order-3", unansweredOrder}

func main() {
	system := newSystem()
	err := run(system, &bank{charges: map[string]int{}}, os.Stdout)
	system.Shutdown()
	if err != nil {
		log.Fatal(err)
	}
}

func newSystem() *actor.ActorSystem {
	return actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
}

func run(system *actor.ActorSystem, bank *bank, out io.Writer) (err error) {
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

	news := make(chan any, 4*len(orders))
	watching := system.Root.Spawn(actor.PropsFromProducer(func() actor.Actor {
		return &watcher{tracker: tracker.PID(), bank: bank, news: news}
	}))
	defer system.Root.Stop(watching)
	rt.SubscribeActor(watching, messages.KindHalted)
	paying := system.Root.Spawn(actor.PropsFromProducer(func() actor.Actor {
		return &payer{tracker: tracker.PID(), bank: bank, news: news}
	}))
	defer system.Root.Stop(paying)

	for _, round := range []string{"first try", "retry"} {
		stories, err := payAll(ctx, func(order string) { system.Root.Send(paying, &pay{order}) }, news)
		if err != nil {
			return err
		}
		for _, order := range orders {
			fmt.Fprintf(out, "%s: %s %s, charges: %d\n", round, order, stories[order], bank.chargesOf(order))
		}
	}
	return nil
}

// payAll sends all orders at once, and returns how each came to be completed.
func payAll(ctx context.Context, send func(order string), news <-chan any) (stories map[string]string, err error) {
	for _, order := range orders {
		send(order)
	}
	stories = map[string]string{}
	for open := len(orders); open > 0; {
		var item any
		select {
		case item = <-news:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		switch item := item.(type) {
		case *messages.Halted:
			stories[item.ID] += fmt.Sprintf("halted (%s), then ", item.Reason)
		case *messages.Status:
			switch {
			case item.Err != nil:
				return nil, item.Err
			case item.State == messages.StateUnknown: // The watcher has released it.
				send(item.ID)
			case item.State == messages.StateCompleted:
				stories[item.ID] += "completed"
				open--
			}
		}
	}
	return stories, nil
}
