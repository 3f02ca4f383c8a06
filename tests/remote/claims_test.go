package remote

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
)

type trackerOptions = api.TrackerOptions[string]

func TestDoRunsOnceInTheCallersProcess(t *testing.T) {
	_, client, served, pid := servedTracker(t, trackerOptions{})
	var runs atomic.Int64
	do := &messages.Do{ID: "id", Fingerprint: "f", Details: "order 17", Func: func(context.Context) (any, error) {
		runs.Add(1)
		eventually(t, "all were waiting", func() bool { return served.Stats().Waiters == 20 })
		return "receipt", nil
	}}
	var futures []*actor.Future
	for range 20 {
		futures = append(futures, client.system.Root.RequestFuture(pid, do, patience))
	}
	for i, future := range futures {
		s := reply[messages.Status](t, future)
		equal(t, "status", fmt.Sprintln(s.State, s.Value, s.Replayed, s.Details, s.Err), fmt.Sprintln("completed receipt", i > 0, "order 17", nil))
	}
	equal(t, "runs", runs.Load(), 1)
	isErr(t, ask[messages.Status](client, pid, &messages.Do{ID: "id", Fingerprint: "other", Func: do.Func}).Err, api.ErrMismatch)
	equal(t, "start time", ask[messages.Status](client, pid, &messages.Lookup{ID: "id"}).StartedAt.Equal(must(served.Lookup(t.Context(), "id")).StartedAt), true)
}

func TestHowWorkEndsCrossesOver(t *testing.T) {
	// Remote work has no steps, so not even a resumable tracker may run it again.
	_, client, served, pid := servedTracker(t, trackerOptions{Resumable: true})
	for id, want := range map[string]struct {
		work       func(context.Context) (any, error)
		err, again error
		state      messages.State
	}{
		"failed":       {returning(nil, errBoom), errBoom, api.ErrFailed, messages.StateFailed},
		"retryable":    {returning(nil, api.Retryable(errBoom)), errBoom, nil, messages.StateUnknown},
		"unknown":      {returning(nil, api.Unknown(errBoom)), errBoom, api.ErrHalted, messages.StateHalted},
		"another type": {returning(7, nil), api.ErrInvalid, api.ErrHalted, messages.StateHalted},
		"crashed":      {func(context.Context) (any, error) { panic("kaboom") }, api.ErrCrashed, api.ErrHalted, messages.StateHalted},
		"no function":  {nil, api.ErrInvalid, nil, messages.StateUnknown},
	} {
		t.Run(id, func(t *testing.T) {
			isErr(t, ask[messages.Status](client, pid, &messages.Do{ID: id, Func: want.work}).Err, want.err)
			equal(t, "state", must(served.Lookup(t.Context(), id)).State, want.state)
			isErr(t, errOf(served.Do(t.Context(), id, "", func(context.Context) (string, error) { return "again", nil })), want.again)
		})
	}
	halted, _ := errors.AsType[*api.HaltedError](ask[messages.Status](client, pid, &messages.Do{ID: "unknown", Func: returning("again", nil)}).Err)
	equal(t, "details", *halted, api.HaltedError{ID: "unknown", Reason: "boom"})
	list := ask[messages.HaltedList](client, pid, &messages.ListHalted{Limit: 2})
	equal(t, "listed", fmt.Sprint(len(list.Requests), list.More), "2 true")
	equal(t, "Resolve", ask[messages.Status](client, pid, &messages.Resolve{ID: "unknown", Value: "found"}).State, messages.StateCompleted)
	equal(t, "Release", ask[messages.Status](client, pid, &messages.Release{ID: "crashed"}).State, messages.StateUnknown)
}

func TestWorkThatIsCutShortHalts(t *testing.T) {
	for name, cut := range map[string]func(server, client *node){
		"the caller closes":     func(_, client *node) { client.abort() },
		"the connection breaks": func(_, client *node) { client.unplug() },
	} {
		t.Run(name, func(t *testing.T) {
			server, client, served, pid := servedTracker(t, trackerOptions{})
			begun := make(chan struct{})
			future := client.system.Root.RequestFuture(pid, &messages.Do{ID: "id", Func: func(ctx context.Context) (any, error) {
				close(begun)
				return blocking(ctx, "slow")
			}}, patience)
			<-begun
			cut(server, client)
			reaches(t, served, "id", messages.StateHalted)

			// Work that passes such an error on does not know its own outcome either.
			lost := reply[messages.Status](t, future).Err
			isErr(t, errOf(served.Do(t.Context(), "outer", "", func(context.Context) (string, error) { return "", lost })), api.ErrHalted)
		})
	}
}

// owner tracks each ID that it is sent, and hands the statuses to onStatus.
func owner(n *node, tracker *actor.PID, onStatus func(actor.Context, *messages.Status), options ...actor.PropsOption) *actor.PID {
	return n.system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		switch message := ctx.Message().(type) {
		case string:
			ctx.Request(tracker, &messages.Track{ID: message, Owner: ctx.Self()})
		case func(actor.Context):
			message(ctx)
		case *messages.Status:
			if message.State == messages.StateNew {
				onStatus(ctx, message)
			}
		}
	}, options...))
}

func TestARemoteOwnerIsWatched(t *testing.T) {
	for _, guarded := range []bool{false, true} {
		t.Run(fmt.Sprint("with the middleware: ", guarded), func(t *testing.T) {
			_, client, served, pid := servedTracker(t, trackerOptions{})
			var options []actor.PropsOption
			if guarded {
				options = append(options, actor.WithReceiverMiddleware(client.rt.OwnerMiddleware))
			}
			tokens := make(chan string, 1)
			start := func(id string) *actor.PID {
				payer := owner(client, pid, func(ctx actor.Context, s *messages.Status) {
					switch s.ID {
					case "crashes":
						tokens <- s.Token
						panic("kaboom")
					case "completes":
						ctx.Send(pid, &messages.Complete{ID: s.ID, Token: s.Token, Value: "receipt"})
					case "fails":
						ctx.Send(pid, &messages.Fail{ID: s.ID, Token: s.Token, Err: errBoom})
					}
					ctx.Stop(ctx.Self())
				}, options...)
				client.system.Root.Send(payer, id)
				return payer
			}
			payer := start("crashes")
			halted := reaches(t, served, "crashes", messages.StateHalted)
			equal(t, "reason", halted.Reason, "kaboom")
			equal(t, "owner", halted.Owner.Equal(payer), true)
			late := ask[messages.Status](client, pid, &messages.Complete{ID: "crashes", Token: <-tokens, Value: "late"})
			equal(t, "a late result", late.State, messages.StateCompleted)

			start("stops")
			equal(t, "reason", reaches(t, served, "stops", messages.StateHalted).Reason, "the owner actor stopped")
			start("completes")
			reaches(t, served, "completes", messages.StateCompleted)
			start("fails")
			reaches(t, served, "fails", messages.StateFailed)

			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			isErr(t, client.rt.Close(ctx), nil)
		})
	}
}

func TestATokenWithAnotherIDLeavesItsOwnerWatched(t *testing.T) {
	_, client, served, pid := servedTracker(t, trackerOptions{})
	payer := owner(client, pid, func(actor.Context, *messages.Status) {})
	token := ask[messages.Status](client, pid, &messages.Track{ID: "id", Owner: payer}).Token
	isErr(t, ask[messages.Status](client, pid, &messages.Complete{ID: "other", Token: token, Value: "receipt"}).Err, api.ErrConflict)
	client.system.Root.Stop(payer)
	reaches(t, served, "id", messages.StateHalted)
}

func TestAStashedGrantIsNotReadTwice(t *testing.T) {
	_, client, served, pid := servedTracker(t, trackerOptions{})
	for i, options := range [][]actor.PropsOption{nil, {actor.WithReceiverMiddleware(client.rt.OwnerMiddleware)}} {
		var charges atomic.Int64
		id := fmt.Sprint("order-", i)
		payer := owner(client, pid, func(ctx actor.Context, _ *messages.Status) {
			if charges.Add(1) == 1 {
				ctx.Stash()
				panic("kaboom")
			}
		}, options...)
		client.system.Root.Send(payer, id)
		reaches(t, served, id, messages.StateHalted)
		equal(t, "charges", charges.Load(), 1)
	}
}

func TestAClaimThatNoOneSawIsReleased(t *testing.T) {
	_, client, served, pid := servedTracker(t, trackerOptions{})
	client.system.Root.Send(pid, &messages.Track{ID: "no sender"})
	payer := owner(client, pid, func(actor.Context, *messages.Status) { t.Error("the stopped owner got a token") },
		actor.WithReceiverMiddleware(client.rt.OwnerMiddleware))
	client.system.Root.Send(payer, func(ctx actor.Context) {
		ctx.Request(pid, &messages.Track{ID: "unread", Owner: ctx.Self()})
		ctx.Stop(ctx.Self())
	})
	eventually(t, "both were claimed", func() bool { return served.Stats().Claims == 2 })
	reaches(t, served, "no sender", messages.StateUnknown)
	reaches(t, served, "unread", messages.StateUnknown)
	equal(t, "halts", served.Stats().Halts, 0)
}

func TestAGrantIsWithdrawnWhenItsLeaseEnds(t *testing.T) {
	server, client, served, pid := servedTracker(t, trackerOptions{})
	payer := owner(client, pid, func(actor.Context, *messages.Status) { t.Error("the owner got the token of a halted request") },
		actor.WithReceiverMiddleware(client.rt.OwnerMiddleware))
	busy := make(chan struct{})
	client.system.Root.Send(payer, func(ctx actor.Context) {
		ctx.Request(pid, &messages.Track{ID: "id", Owner: ctx.Self()})
		<-busy
	})
	reaches(t, served, "id", messages.StateProcessing)
	waits := client.system.Root.RequestFuture(pid, &messages.Do{ID: "id", Func: returning("", nil)}, patience)
	eventually(t, "a duplicate was waiting", func() bool { return served.Stats().Waiters == 1 })
	server.unplug()
	isErr(t, reply[messages.Status](t, waits).Err, remote.ErrUnreachable)
	close(busy)
	ask[actor.Touched](client, payer, &actor.Touch{})
	equal(t, "reason", strings.Contains(reaches(t, served, "id", messages.StateHalted).Reason, client.address+" was lost"), true)
}

func TestCloseWaitsForARemoteClaim(t *testing.T) {
	_, client, served, pid := servedTracker(t, trackerOptions{})
	token := ask[messages.Status](client, pid, &messages.Track{ID: "id"}).Token
	closed := make(chan error, 1)
	go func() { closed <- client.rt.Close(t.Context()) }()
	eventually(t, "new requests were refused", func() bool {
		return errors.Is(ask[messages.Status](client, pid, &messages.Lookup{ID: "id"}).Err, api.ErrClosed)
	})
	isErr(t, ask[messages.Status](client, pid, &messages.Complete{ID: "id", Token: token, Value: "receipt"}).Err, nil)
	isErr(t, <-closed, nil)
	reaches(t, served, "id", messages.StateCompleted)
}

func TestHaltsCanBeWatched(t *testing.T) {
	server, client, served, _ := servedTracker(t, trackerOptions{})
	other := must(api.NewTracker(server.rt, "other", trackerOptions{}))
	halt := func(tracker *api.Tracker[string], id string) {
		isErr(t, errOf(tracker.Do(api.WithDetails(t.Context(), "of "+id), id, "", func(context.Context) (string, error) { panic("kaboom") })), api.ErrHalted)
	}
	halt(served, "earlier")
	halts := make(chan *messages.Halted, 10)
	defer must(remote.WatchHalts(client.rt, server.address, "tracker", func(h *messages.Halted) { halts <- h }))()
	next := func() string {
		select {
		case h := <-halts:
			return fmt.Sprintln(h.Tracker, h.ID, h.Reason, h.Details)
		case <-time.After(patience):
			return "nothing"
		}
	}
	equal(t, "first", next(), "tracker earlier kaboom of earlier\n")
	halt(other, "not served")
	halt(served, "later")
	equal(t, "second", next(), "tracker later kaboom of later\n")

	defer must(remote.WatchHalts(client.rt, server.address, "other", func(h *messages.Halted) { halts <- h }))()
	eventually(t, "the refusal was logged", func() bool { return client.logs.FilterMessage("halts cannot be watched").Len() > 0 })
	equal(t, "further halts", len(halts), 0)
}
