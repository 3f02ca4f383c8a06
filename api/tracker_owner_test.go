package api_test

import (
	"strconv"
	"testing"
	"testing/synctest"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// owning returns an actor that claims each ID that it is sent, and then acts.
func owning(tracker *api.Tracker[int], act func(actor.Context, *messages.Status), extra ...actor.PropsOption) *actor.Props {
	return actor.PropsFromFunc(func(ctx actor.Context) {
		switch message := ctx.Message().(type) {
		case string:
			ctx.Request(tracker.PID(), &messages.Track{ID: message, Owner: ctx.Self()})
		case *messages.Status:
			if message.State == messages.StateNew {
				act(ctx, message)
			}
		}
	}, extra...)
}

type silentRestart struct{}

func (silentRestart) HandleFailure(_ *actor.ActorSystem, supervisor actor.Supervisor, child *actor.PID, _ *actor.RestartStatistics, _, _ any) {
	supervisor.RestartChildren(child)
}

func TestOwner(t *testing.T) {
	crash := func(actor.Context, *messages.Status) { panic("card reader on fire") }
	setUp := func(t *testing.T) (*actor.ActorSystem, *api.Runtime, *api.Tracker[int]) {
		system := hostSystem(t)
		rt := startWith(t, api.Config{System: system})
		return system, rt, must(api.NewTracker(rt, "tracker", trackerOptions{}))
	}
	bubble(t, "a crash and restart halts, on the event stream too", func(t *testing.T) {
		system, _, tracker := setUp(t)
		halts := make(chan *messages.Halted, 1)
		system.EventStream.Subscribe(func(event any) {
			if halt, ok := event.(*messages.Halted); ok {
				halts <- halt
			}
		})
		owner := system.Root.Spawn(owning(tracker, crash))
		system.Root.Send(owner, "id")
		halt := <-halts
		equal(t, "event", halt.Tracker+", "+halt.ID+", "+halt.Reason+", "+halt.Owner.Id, "tracker, id, card reader on fire, "+owner.Id)
		inState(t, tracker, "id", messages.StateHalted)
	})
	bubble(t, "so does one under a silent strategy, with the middleware", func(t *testing.T) {
		system, rt, tracker := setUp(t)
		root := system.Root.Copy().WithGuardian(silentRestart{})
		root.Send(root.Spawn(owning(tracker, crash, actor.WithReceiverMiddleware(rt.OwnerMiddleware))), "id")
		synctest.Wait()
		equal(t, "reason", inState(t, tracker, "id", messages.StateHalted).Reason, "card reader on fire")
	})
	bubble(t, "a stop halts", func(t *testing.T) {
		system, _, tracker := setUp(t)
		system.Root.Send(system.Root.Spawn(owning(tracker, func(ctx actor.Context, _ *messages.Status) { ctx.Stop(ctx.Self()) })), "id")
		synctest.Wait()
		equal(t, "reason", inState(t, tracker, "id", messages.StateHalted).Reason, "the owner actor stopped")
	})
	bubble(t, "completing and stopping at once never halts", func(t *testing.T) {
		system, _, tracker := setUp(t)
		props := owning(tracker, func(ctx actor.Context, status *messages.Status) {
			ctx.Send(tracker.PID(), &messages.Complete{ID: status.ID, Token: status.Token, Value: 1})
			ctx.Stop(ctx.Self())
		})
		for i := range 500 {
			system.Root.Send(system.Root.Spawn(props), strconv.Itoa(i))
		}
		synctest.Wait()
		equal(t, "stats", tracker.Stats(), api.TrackerStats{Claims: 500, Records: 500})
	})
}
