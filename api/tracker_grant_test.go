package api_test

import (
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/router"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestAnOwnerThatCrashesChargesOnce(t *testing.T) {
	for name, ask := range map[string]asking{
		"by Request": byRequest,
		"by a piped future": func(ctx actor.Context, tracker *actor.PID, track *messages.Track, _ func(any)) {
			ctx.RequestFuture(tracker, track, time.Hour).PipeTo(ctx.Self())
		},
		"by ReenterAfter": func(ctx actor.Context, tracker *actor.PID, track *messages.Track, onStatus func(any)) {
			ctx.ReenterAfter(ctx.RequestFuture(tracker, track, time.Hour), func(reply any, _ error) { onStatus(reply) })
		},
		"through a slow go-between": func(ctx actor.Context, tracker *actor.PID, track *messages.Track, _ func(any)) {
			ctx.RequestWithCustomSender(tracker, track, ctx.ActorSystem().Root.Spawn(actor.PropsFromFunc(func(between actor.Context) {
				if status, ok := between.Message().(*messages.Status); ok {
					time.Sleep(time.Second * time.Duration(status.ID[0]-'a'+1))
					between.Send(track.Owner, status)
				}
			})))
		},
	} {
		withAndWithoutMiddleware(t, name, func(t *testing.T, s *till, extra ...actor.PropsOption) {
			s.order(t, s.system.Root.Spawn(s.payer(ask, s.pay, extra...)))
			equal(t, "halts", s.halted(), "b")
		})
	}
	withMiddleware(t, "when its successor charges in the background", func(t *testing.T, s *till, extra ...actor.PropsOption) {
		s.order(t, s.system.Root.Spawn(s.payer(byRequest, func(ctx actor.Context, grant *messages.Status) {
			if grant.ID != "c" {
				s.pay(ctx, grant)
				return
			}
			go func() {
				time.Sleep(time.Second)
				s.charge(grant.ID)
				s.complete(s.system.Root, grant)
			}()
		}, extra...)))
		equal(t, "halts", s.halted(), "b")
	})
	withAndWithoutMiddleware(t, "when it stashes every grant", func(t *testing.T, s *till, extra ...actor.PropsOption) {
		s.order(t, s.system.Root.Spawn(s.payer(byRequest, func(ctx actor.Context, grant *messages.Status) {
			ctx.Stash()
			s.pay(ctx, grant)
		}, extra...)))
	})
	withAndWithoutMiddleware(t, "when it stashes a grant and crashes before the charge", func(t *testing.T, s *till, extra ...actor.PropsOption) {
		crashed := false
		s.order(t, s.system.Root.Spawn(s.payer(byRequest, func(ctx actor.Context, grant *messages.Status) {
			if !crashed {
				crashed = true
				ctx.Stash()
				panic("not ready")
			}
			s.charge(grant.ID)
			s.complete(ctx, grant)
		}, extra...)))
	})
	bubble(t, "when its stash is out of reach behind a custom mailbox", func(t *testing.T) {
		s, crashed := newTill(t), false
		s.order(t, s.system.Root.Spawn(s.payer(byRequest, func(ctx actor.Context, grant *messages.Status) {
			if !crashed {
				crashed = true
				ctx.Stash()
				panic("not ready")
			}
			s.charge(grant.ID)
			s.complete(ctx, grant)
		}, actor.WithMailbox(func() actor.Mailbox { return struct{ actor.Mailbox }{actor.Unbounded()()} }))))
		equal(t, "halts", s.halted(), "")
	})
	bubble(t, "when a silent restart replays the grant of a settled claim", func(t *testing.T) {
		s := newTill(t)
		s.order(t, s.system.Root.Copy().WithGuardian(silentRestart{}).Spawn(s.payer(byRequest, func(ctx actor.Context, grant *messages.Status) {
			ctx.Stash()
			s.charge(grant.ID)
			if s.complete(ctx, grant); grant.ID == "c" {
				panic("printer jammed")
			}
		}, actor.WithReceiverMiddleware(s.rt.OwnerMiddleware))))
		equal(t, "halts", s.halted(), "")
	})
	withAndWithoutMiddleware(t, "and a grant that its successor ignores halts", func(t *testing.T, s *till, extra ...actor.PropsOption) {
		s.system.Root.Send(s.system.Root.Spawn(s.payer(func(ctx actor.Context, tracker *actor.PID, track *messages.Track, _ func(any)) {
			ctx.Request(tracker, track)
			panic("forgot the order")
		}, func(actor.Context, *messages.Status) {}, extra...)), "a")
		pass(3 * time.Second)
		equal(t, "halts", s.halted(), "a")
	})
}

func TestAGrantThatWasNeverReadHaltsNothing(t *testing.T) {
	free := func(t *testing.T, s *till, ids ...string) {
		t.Helper()
		pass(time.Minute)
		for _, id := range ids {
			inState(t, s.tracker, id, messages.StateUnknown)
			equal(t, "charges of "+id, s.charges[id], 0)
		}
	}
	withMiddleware(t, "the owner stops with it in its mailbox", func(t *testing.T, s *till, extra ...actor.PropsOption) {
		s.system.Root.Send(s.system.Root.Spawn(s.payer(byRequest, func(ctx actor.Context, _ *messages.Status) { ctx.Stop(ctx.Self()) }, extra...)), "a b c")
		free(t, s, "b", "c")
		equal(t, "halts", s.halted(), "a")
	})
	bubble(t, "the owner exits with it in its mailbox", func(t *testing.T) {
		s := newTill(t)
		s.system.Root.Send(s.system.Root.Spawn(s.payer(byRequest, func(actor.Context, *messages.Status) { runtime.Goexit() },
			actor.WithReceiverMiddleware(s.rt.OwnerMiddleware))), "a b")
		free(t, s, "b")
		equal(t, "halts", s.halted(), "a")
	})
	bubble(t, "the owner had stopped before", func(t *testing.T) {
		s := newTill(t)
		owner, _ := inbox(s.system)
		isErr(t, s.system.Root.StopFuture(owner).Wait(), nil)
		status := ask[messages.Status](s.system, s.tracker.PID(), &messages.Track{ID: "a", Owner: owner})
		isErr(t, status.Err, api.ErrConflict)
		equal(t, "token", status.Token, "")
		free(t, s, "a")
		equal(t, "halts", s.halted(), "")
	})
	withAndWithoutMiddleware(t, "the owner still reads mail while it waits for a child to stop", func(t *testing.T, s *till, extra ...actor.PropsOption) {
		s.system.Root.Send(s.system.Root.Spawn(s.payer(func(ctx actor.Context, tracker *actor.PID, track *messages.Track, _ func(any)) {
			ctx.Spawn(actor.PropsFromFunc(func(actor.Context) { time.Sleep(time.Second) }))
			ctx.Stop(ctx.Self())
			ctx.Request(tracker, track)
		}, s.pay, extra...)), "a")
		pass(time.Minute)
		equal(t, "halts", s.halted(), "")
		equal(t, "completed", must(s.tracker.Lookup(t.Context(), "a")).State == messages.StateCompleted, s.charges["a"] == 1)
	})
	withMiddleware(t, "the runtime closes", func(t *testing.T, s *till, extra ...actor.PropsOption) {
		s.system.Root.Send(s.system.Root.Spawn(s.payer(func(ctx actor.Context, tracker *actor.PID, track *messages.Track, _ func(any)) {
			ctx.Request(tracker, track)
			time.Sleep(time.Minute)
		}, s.pay, extra...)), "a")
		synctest.Wait()
		_ = s.rt.Close(ended())
		pass(time.Hour)
		equal(t, "charges", s.charges["a"], 0)
		equal(t, "halts", s.halted(), "")
	})
	bubble(t, "the owner stops while the claim is being made", func(t *testing.T) {
		s, stopped := newTill(t), make(chan struct{})
		owner, _ := inbox(s.system)
		// The grant queues behind a reply that the sender is slow to take.
		sender := inlineSender(s.system, func(any) { <-stopped })
		s.system.Root.RequestWithCustomSender(s.tracker.PID(), &messages.Lookup{ID: "a"}, sender)
		s.system.Root.RequestWithCustomSender(s.tracker.PID(), &messages.Track{ID: "a", Owner: owner}, sender)
		inState(t, s.tracker, "a", messages.StateProcessing)
		isErr(t, s.system.Root.StopFuture(owner).Wait(), nil)
		synctest.Wait()
		close(stopped)
		free(t, s, "a")
		equal(t, "halts", s.halted(), "")
	})
}

type silentResume struct{}

func (silentResume) HandleFailure(_ *actor.ActorSystem, supervisor actor.Supervisor, child *actor.PID, _ *actor.RestartStatistics, _, _ any) {
	supervisor.ResumeChildren(child)
}

func TestAPanicInACallbackOfReenterAfterHalts(t *testing.T) {
	crashLater := func(ctx actor.Context, _ *messages.Status) {
		ctx.ReenterAfter(actor.NewFuture(ctx.ActorSystem(), time.Second), func(any, error) { panic("card reader on fire") })
	}
	withAndWithoutMiddleware(t, "under a built-in strategy that resumes", func(t *testing.T, s *till, extra ...actor.PropsOption) {
		resume := actor.NewOneForOneStrategy(1, time.Second, func(any) actor.Directive { return actor.ResumeDirective })
		s.system.Root.Send(s.system.Root.Spawn(parentOf(resume, s.payer(byRequest, crashLater, extra...))), "a")
		pass(2 * time.Second)
		equal(t, "halts", s.halted(), "a")
	})
	bubble(t, "under a silent one, with the middleware", func(t *testing.T) {
		s := newTill(t)
		owner := s.payer(byRequest, crashLater, actor.WithReceiverMiddleware(s.rt.OwnerMiddleware))
		s.system.Root.Send(s.system.Root.Spawn(parentOf(silentResume{}, owner)), "a")
		pass(2 * time.Second)
		equal(t, "halts", s.halted(), "a")
	})
}

func TestAnOwnerThatCannotBeWatchedIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTill(t)
		for want, owner := range map[string]*actor.PID{
			"Owner is a *router.process": s.system.Root.Spawn(router.NewRoundRobinPool(2, actor.WithFunc(func(actor.Context) {}))),
			"Owner is remote":            actor.NewPID("another-node", "payer"),
		} {
			err := ask[messages.Status](s.system, s.tracker.PID(), &messages.Track{ID: "a", Owner: owner}).Err
			isErr(t, err, api.ErrInvalid)
			equal(t, err.Error()+" says "+want, strings.Contains(err.Error(), want), true)
		}
		equal(t, "claims", s.tracker.Stats().Claims, 0)
	})
}

func TestAnOwnerSeesATouchOnlyAfterACrash(t *testing.T) {
	withAndWithoutMiddleware(t, "and then only without the middleware", func(t *testing.T, s *till, extra ...actor.PropsOption) {
		touches := 0
		owner := s.system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
			switch message := ctx.Message().(type) {
			case *actor.Touch:
				touches++
			case error:
				panic(message)
			}
		}, extra...))
		s.system.Root.RequestWithCustomSender(s.tracker.PID(), &messages.Track{ID: "a", Owner: owner}, owner)
		synctest.Wait()
		equal(t, "touches before", touches, 0)
		s.system.Root.Send(owner, errBoom)
		synctest.Wait()
		equal(t, "halts", s.halted(), "a")
		equal(t, "touches after", touches, 1-len(extra))
	})
}
