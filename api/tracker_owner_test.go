package api_test

import (
	"runtime"
	"strconv"
	"testing"
	"testing/synctest"
	"time"
	"weak"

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

func completeAndStop(tracker *api.Tracker[int]) func(actor.Context, *messages.Status) {
	return func(ctx actor.Context, status *messages.Status) {
		ctx.Send(tracker.PID(), &messages.Complete{ID: status.ID, Token: status.Token, Value: 1})
		ctx.Stop(ctx.Self())
	}
}

// parentOf returns an actor that passes strings on to its children, and panics with an error that it is sent.
func parentOf(strategy actor.SupervisorStrategy, children ...*actor.Props) *actor.Props {
	return actor.PropsFromFunc(func(ctx actor.Context) {
		switch message := ctx.Message().(type) {
		case *actor.Started:
			for _, child := range children {
				ctx.Spawn(child)
			}
		case string:
			for _, child := range ctx.Children() {
				ctx.Forward(child)
			}
		case error:
			panic(message)
		}
	}, actor.WithSupervisor(strategy))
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
		props := owning(tracker, completeAndStop(tracker))
		for i := range 500 {
			system.Root.Send(system.Root.Spawn(props), strconv.Itoa(i))
		}
		synctest.Wait()
		equal(t, "stats", tracker.Stats(), api.TrackerStats{Claims: 500, Records: 500})
	})
	bubble(t, "nor when the owner is gone before its grant has been handed over", func(t *testing.T) {
		system, _, tracker := setUp(t)
		owner := system.Root.Spawn(owning(tracker, completeAndStop(tracker), onSendersGoroutine))
		forward := inlineSender(system, func(reply any) { system.Root.Send(owner, reply) })
		system.Root.RequestWithCustomSender(tracker.PID(), &messages.Track{ID: "id", Owner: owner}, forward)
		synctest.Wait()
		equal(t, "stats", tracker.Stats(), api.TrackerStats{Claims: 1, Records: 1})
	})
	bubble(t, "a crash that is escalated keeps its reason", func(t *testing.T) {
		system, _, tracker := setUp(t)
		escalate := actor.NewOneForOneStrategy(1, time.Second, func(any) actor.Directive { return actor.EscalateDirective })
		system.Root.Send(system.Root.Spawn(parentOf(escalate, parentOf(escalate, owning(tracker, crash)))), "id")
		synctest.Wait()
		equal(t, "reason", inState(t, tracker, "id", messages.StateHalted).Reason, "card reader on fire")
	})
	bubble(t, "a parent's crash halts nothing that its child completes as it stops", func(t *testing.T) {
		system, _, tracker := setUp(t)
		var token string
		child := actor.PropsFromFunc(func(ctx actor.Context) {
			switch message := ctx.Message().(type) {
			case string:
				ctx.Request(tracker.PID(), &messages.Track{ID: message, Owner: ctx.Self()})
			case *messages.Status:
				token = message.Token
			case *actor.Stopping:
				ctx.Send(tracker.PID(), &messages.Complete{ID: "id", Token: token, Value: 1})
			}
		})
		parent := system.Root.Spawn(parentOf(actor.DefaultSupervisorStrategy(), child))
		system.Root.Send(parent, "id")
		synctest.Wait()
		system.Root.Send(parent, errBoom)
		synctest.Wait()
		equal(t, "stats", tracker.Stats(), api.TrackerStats{Claims: 1, Records: 1})
	})
	bubble(t, "a restart for a sibling's crash halts, with the middleware", func(t *testing.T) {
		system, rt, tracker := setUp(t)
		holder := owning(tracker, func(actor.Context, *messages.Status) {}, actor.WithReceiverMiddleware(rt.OwnerMiddleware))
		sibling := actor.PropsFromFunc(func(ctx actor.Context) {
			if ctx.Message() == "id" {
				time.Sleep(time.Second)
				panic("sibling on fire")
			}
		})
		system.Root.Send(system.Root.Spawn(parentOf(actor.NewAllForOneStrategy(1, time.Second, actor.DefaultDecider), holder, sibling)), "id")
		pass(time.Second)
		equal(t, "reason", inState(t, tracker, "id", messages.StateHalted).Reason, "the owner actor was restarted")
	})
	bubble(t, "a record does not keep its owner in memory", func(t *testing.T) {
		system, _, tracker := setUp(t)
		var state weak.Pointer[[1 << 10]byte]
		func() {
			held := new([1 << 10]byte)
			state = weak.Make(held)
			system.Root.Send(system.Root.Spawn(owning(tracker, func(ctx actor.Context, status *messages.Status) {
				held[0]++
				completeAndStop(tracker)(ctx, status)
			})), "id")
		}()
		synctest.Wait()
		runtime.GC()
		equal(t, "the owner's state is freed", state.Value() == nil, true)
		inState(t, tracker, "id", messages.StateCompleted)
	})
}
