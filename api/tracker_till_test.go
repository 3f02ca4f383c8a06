package api_test

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// till is a tracker with a bank, and a watcher that settles each halt by what the bank knows.
type till struct {
	system  *actor.ActorSystem
	rt      *api.Runtime
	tracker *api.Tracker[int]

	mu      sync.Mutex
	charges map[string]int
	halts   []string
}

func newTill(t *testing.T) *till {
	s := &till{system: hostSystem(t), charges: map[string]int{}}
	s.rt = startWith(t, api.Config{System: s.system})
	s.tracker = must(api.NewTracker(s.rt, "tracker", trackerOptions{}))
	s.rt.Subscribe(func(event messages.Event) {
		id := event.(*messages.Halted).ID
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.halts = append(s.halts, id); s.charges[id] > 0 {
			s.system.Root.Send(s.tracker.PID(), &messages.Resolve{ID: id, Value: 1})
		} else {
			s.system.Root.Send(s.tracker.PID(), &messages.Release{ID: id})
		}
	}, messages.KindHalted)
	return s
}

// charge takes long enough for the watcher to act first, if it has been told of a halt.
func (s *till) charge(id string) (count int) {
	time.Sleep(time.Millisecond)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.charges[id]++
	return s.charges[id]
}

func (s *till) complete(ctx actor.SenderContext, grant *messages.Status) {
	ctx.Send(s.tracker.PID(), &messages.Complete{ID: grant.ID, Token: grant.Token, Value: 1})
}

// pay crashes once it has charged the order "b".
func (s *till) pay(ctx actor.Context, grant *messages.Status) {
	if s.charge(grant.ID) == 1 && grant.ID == "b" {
		panic("printer jammed")
	}
	s.complete(ctx, grant)
}

// order sends three orders at once, and again once all is quiet. Each must be charged once.
func (s *till) order(t *testing.T, payer *actor.PID) {
	t.Helper()
	for range 2 {
		s.system.Root.Send(payer, "a b c")
		pass(time.Minute)
	}
	for _, id := range []string{"a", "b", "c"} {
		equal(t, "charges of "+id, s.charges[id], 1)
		inState(t, s.tracker, id, messages.StateCompleted)
	}
}

func (s *till) halted() string { return strings.Join(s.halts, " ") }

// asking is a way for an owner to send Track and get its answer.
type asking func(ctx actor.Context, tracker *actor.PID, track *messages.Track, onStatus func(any))

func byRequest(ctx actor.Context, tracker *actor.PID, track *messages.Track, _ func(any)) {
	ctx.Request(tracker, track)
}

// payer claims the orders in each string. It is still busy when their grants come.
func (s *till) payer(ask asking, act func(actor.Context, *messages.Status), extra ...actor.PropsOption) *actor.Props {
	return actor.PropsFromFunc(func(ctx actor.Context) {
		onStatus := func(message any) {
			if status, ok := message.(*messages.Status); ok && status.State == messages.StateNew {
				act(ctx, status)
			}
		}
		onStatus(ctx.Message())
		if orders, ok := ctx.Message().(string); ok {
			for id := range strings.FieldsSeq(orders) {
				ask(ctx, s.tracker.PID(), &messages.Track{ID: id, Owner: ctx.Self()}, onStatus)
				time.Sleep(time.Millisecond)
			}
		}
	}, extra...)
}

// withAndWithoutMiddleware gives the test the options for its owner.
func withAndWithoutMiddleware(t *testing.T, name string, test func(*testing.T, *till, ...actor.PropsOption)) {
	bubble(t, name, func(t *testing.T) { test(t, newTill(t)) })
	withMiddleware(t, name, test)
}

func withMiddleware(t *testing.T, name string, test func(*testing.T, *till, ...actor.PropsOption)) {
	bubble(t, name+", with the middleware", func(t *testing.T) {
		s := newTill(t)
		test(t, s, actor.WithReceiverMiddleware(s.rt.OwnerMiddleware))
	})
}
