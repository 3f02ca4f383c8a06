package api_test

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestActorsAnswerAskMessages(t *testing.T) {
	setUp := func(t *testing.T) (*actor.RootContext, *counters, *observer.ObservedLogs) {
		system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
		t.Cleanup(system.Shutdown)
		core, logs := observer.New(zap.WarnLevel)
		return system.Root, scripted(startWith(t, api.Config{System: system, Logger: zap.New(core)}), counterOptions{}), logs
	}
	bubble(t, "with a Value", func(t *testing.T) {
		root, actors, _ := setUp(t)
		ask := func(ask messages.Ask) messages.Value {
			value := must(root.RequestFuture(actors.PID(), &ask, time.Second).Result()).(*messages.Value)
			return messages.Value{Key: value.Key, Value: value.Value, Err: value.Err}
		}
		equal(t, "a reply", ask(messages.Ask{Key: "a", Message: plus(2)}), messages.Value{Key: "a", Value: 2})
		for range 2 {
			equal(t, "a reply to an ID", ask(messages.Ask{Key: "a", ID: "id", Message: plus(1)}), messages.Value{Key: "a", Value: 3})
		}
		isErr(t, ask(messages.Ask{Key: 1, Message: plus(1)}).Err, api.ErrInvalid)
		isErr(t, ask(messages.Ask{Key: "a", Message: "text"}).Err, api.ErrInvalid)
	})
	bubble(t, "and drop one whose future times out in the mailbox", func(t *testing.T) {
		root, actors, _ := setUp(t)
		gate := make(gated)
		askingActor(t.Context(), actors, "a", gate.turn)
		isErr(t, root.RequestFuture(actors.PID(), &messages.Ask{Key: "a", Message: plus(100)}, time.Second).Wait(), actor.ErrTimeout)
		equal(t, "Pending", settled(actors).Pending, 1)
		gate.give(1)
		counted(t, actors, "a", 1)
	})
	bubble(t, "and log the error of one without a sender, like a Tell's", func(t *testing.T) {
		root, actors, logs := setUp(t)
		var fail script[int] = func(context.Context, *counterTurn) (int, error) { return 0, errBoom }
		root.Send(actors.PID(), &messages.Ask{Key: "a", Message: fail})
		isErr(t, actors.Tell(t.Context(), "a", fail), nil)
		counted(t, actors, "a", 0)
		equal(t, "lines", logs.FilterMessage("error with no one to reply to").Len(), 2)
	})
}
