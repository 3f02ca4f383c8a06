package api_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

type trackerOptions = api.TrackerOptions[int]

func doing(ctx context.Context, tracker *api.Tracker[int], id string, work func(context.Context) (int, error)) *later[api.Outcome[int]] {
	return begin(func() (api.Outcome[int], error) { return tracker.Do(ctx, id, "f", work) })
}

func claimOf(t *testing.T, ctx context.Context, tracker *api.Tracker[int], id string) *api.Claim[int] {
	t.Helper()
	status, claim, err := tracker.Track(ctx, id, "f")
	isErr(t, err, nil)
	equal(t, "state", status.State, messages.StateNew)
	return claim
}

func inState(t *testing.T, tracker *api.Tracker[int], id string, want messages.State) api.Status[int] {
	t.Helper()
	status := must(tracker.Lookup(t.Context(), id))
	equal(t, "state", status.State, want)
	return status
}

func TestDo(t *testing.T) {
	ctx := context.Background()
	bubble(t, "duplicates share the outcome, also if the first caller leaves", func(t *testing.T) {
		_, tracker := newTracker(t, trackerOptions{})
		gate := make(gated)
		impatient, leave := context.WithCancel(ctx)
		first, second := doing(impatient, tracker, "id", gate.work), doing(ctx, tracker, "id", returning(2, nil))
		leave()
		isErr(t, errOf(first.result()), context.Canceled)
		isErr(t, errOf(tracker.Do(ctx, "id", "other", gate.work)), api.ErrMismatch)
		gate.give(1)
		want := api.Outcome[int]{Value: 1, Replayed: true, ExpiresAt: time.Now().Add(24 * time.Hour)}
		equal(t, "waiter", must(second.result()), want)
		equal(t, "later call", must(tracker.Do(ctx, "id", "f", returning(3, nil))), want)
		equal(t, "stats", tracker.Stats(), api.TrackerStats{Claims: 1, Replays: 2, Mismatches: 1, Records: 1})
	})
	bubble(t, "an error is replayed until it is released", func(t *testing.T) {
		_, tracker := newTracker(t, trackerOptions{})
		isErr(t, errOf(tracker.Do(ctx, "id", "f", returning(0, errBoom))), errBoom)
		replay, _ := errors.AsType[*api.FailedError](errOf(tracker.Do(ctx, "id", "f", returning(1, nil))))
		equal(t, "replay", *replay, api.FailedError{ID: "id", Reason: "boom"})
		isErr(t, tracker.Resolve(ctx, "id", 1), api.ErrConflict)
		isErr(t, tracker.Release(ctx, "id"), nil)
		equal(t, "replayed", must(tracker.Do(ctx, "id", "f", returning(1, nil))).Replayed, false)
		isErr(t, tracker.Release(ctx, "id"), api.ErrConflict)
	})
	bubble(t, "a retryable error hands the ID to a waiter", func(t *testing.T) {
		_, tracker := newTracker(t, trackerOptions{})
		gate := make(gated)
		first, second := doing(ctx, tracker, "id", gate.work), doing(ctx, tracker, "id", returning(2, nil))
		gate.fail(fmt.Errorf("wrapped: %w", api.Retryable(errBoom)))
		isErr(t, errOf(first.result()), errBoom)
		outcome := must(second.result())
		equal(t, "outcome", fmt.Sprint(outcome.Value, outcome.Replayed), "2 false")
	})
	bubble(t, "an inner request's retryable error does not free the outer", func(t *testing.T) {
		_, tracker := newTracker(t, trackerOptions{})
		isErr(t, errOf(tracker.Do(ctx, "outer", "f", func(ctx context.Context) (int, error) {
			return 0, errOf(tracker.Do(ctx, "inner", "f", returning(0, api.Retryable(errBoom))))
		})), errBoom)
		inState(t, tracker, "inner", messages.StateUnknown)
		inState(t, tracker, "outer", messages.StateFailed)
	})
	bubble(t, "a request that needs itself is a cycle", func(t *testing.T) {
		_, tracker := newTracker(t, trackerOptions{})
		isErr(t, errOf(tracker.Do(ctx, "id", "f", func(ctx context.Context) (int, error) {
			return 0, errOf(tracker.Do(ctx, "id", "f", returning(1, nil)))
		})), api.ErrCycle)
	})
}

func TestHalt(t *testing.T) {
	ctx := context.Background()
	for reason, crash := range map[string]func() (int, error){"kaboom": panics, "runtime.Goexit was called": exits} {
		bubble(t, reason, func(t *testing.T) {
			rt, tracker := newTracker(t, trackerOptions{Retention: time.Minute})
			gate, halts := make(gated), record(rt, messages.KindHalted)
			first, second := doing(ctx, tracker, "id", gate.work), doing(ctx, tracker, "id", gate.work)
			gate.end(crash)
			isErr(t, errOf(first.result()), api.ErrCrashed)
			pass(time.Hour)
			for _, err := range []error{first.err, errOf(second.result()), errOf(tracker.Do(ctx, "id", "f", gate.work))} {
				halted, _ := errors.AsType[*api.HaltedError](err)
				equal(t, "reason", halted.Reason, reason)
			}
			equal(t, "announced", halts()[0].(*messages.Halted).Reason, reason)
			equal(t, "listed", collect(tracker.Halted(ctx))[0].Reason, reason)
			isErr(t, tracker.Resolve(ctx, "id", 5), nil)
			equal(t, "resolved value", must(tracker.Do(ctx, "id", "f", gate.work)).Value, 5)
			equal(t, "still halted", tracker.Stats().Halted, 0)
		})
	}
	haltedClaim := func(t *testing.T) (*api.Tracker[int], *api.Claim[int]) {
		_, tracker := newTracker(t, trackerOptions{})
		owner, end := context.WithCancel(ctx)
		claim := claimOf(t, owner, tracker, "id")
		end()
		pass(0)
		equal(t, "reason", strings.Contains(inState(t, tracker, "id", messages.StateHalted).Reason, "context canceled"), true)
		return tracker, claim
	}
	bubble(t, "a late completion completes it", func(t *testing.T) {
		tracker, claim := haltedClaim(t)
		isErr(t, claim.Complete(ended(), 4), nil)
		isErr(t, claim.Complete(ctx, 5), api.ErrConflict)
		equal(t, "value", inState(t, tracker, "id", messages.StateCompleted).Value, 4)
	})
	bubble(t, "a superseded claim changes nothing", func(t *testing.T) {
		tracker, old := haltedClaim(t)
		isErr(t, tracker.Release(ctx, "id"), nil)
		isErr(t, old.Complete(ctx, 1), api.ErrConflict)
		claimOf(t, ctx, tracker, "id")
		for _, err := range []error{old.Complete(ctx, 1), old.Fail(ctx, errBoom), old.Release(ctx), old.Halt(ctx, "why"), tracker.Release(ctx, "id")} {
			isErr(t, err, api.ErrConflict)
		}
		inState(t, tracker, "id", messages.StateProcessing)
	})
	bubble(t, "a resolved request keeps its value", func(t *testing.T) {
		tracker, claim := haltedClaim(t)
		isErr(t, tracker.Resolve(ctx, "id", 1), nil)
		isErr(t, claim.Complete(ctx, 2), api.ErrConflict)
		equal(t, "value", inState(t, tracker, "id", messages.StateCompleted).Value, 1)
	})
}

func TestTrack(t *testing.T) {
	ctx := context.Background()
	for want, settle := range map[messages.State]func(*api.Claim[int]) error{
		messages.StateCompleted: func(c *api.Claim[int]) error { return c.Complete(ctx, 1) },
		messages.StateFailed:    func(c *api.Claim[int]) error { return c.Fail(ctx, errBoom) },
		messages.StateHalted:    func(c *api.Claim[int]) error { return c.Halt(ctx, "the bank did not answer") },
	} {
		bubble(t, want.String(), func(t *testing.T) {
			tracker := must(api.NewTracker(startWith(t, api.Config{Node: "n1"}), "tracker", trackerOptions{}))
			claim := claimOf(t, ctx, tracker, "id")
			answers := func(want messages.State) {
				t.Helper()
				status, again, err := tracker.Track(ctx, "id", "f")
				equal(t, "answer", fmt.Sprint(status.State, again == nil, err, status.Owner != nil, time.Until(status.ExpiresAt), " "+status.Node), fmt.Sprint(want, " true <nil> true 24h0m0s n1"))
				status, _, _ = tracker.Track(ctx, "id", "other")
				equal(t, "mismatch", fmt.Sprint(status.State, status.Value, status.Fingerprint, status.Reason), "mismatch 0f")
			}
			answers(messages.StateProcessing)
			waiting := begin(func() (api.Status[int], error) { return tracker.Wait(ctx, "id") })
			equal(t, "Wait is pending", waiting.pending(), true)
			isErr(t, settle(claim), nil)
			equal(t, "state after Wait", must(waiting.result()).State, want)
			answers(want)
		})
	}
	bubble(t, "Wait sees a released claim as unknown", func(t *testing.T) {
		_, tracker := newTracker(t, trackerOptions{})
		claim := claimOf(t, ctx, tracker, "id")
		wait := func() (api.Status[int], error) { return tracker.Wait(ctx, "id") }
		first, second := begin(wait), begin(wait)
		isErr(t, claim.Release(ctx), nil)
		equal(t, "first", must(first.result()).State, messages.StateUnknown)
		equal(t, "second", must(second.result()).State, messages.StateUnknown)
		equal(t, "stats", tracker.Stats(), api.TrackerStats{Claims: 1})
	})
}

func TestRetention(t *testing.T) {
	ctx := context.Background()
	bubble(t, "counts from when a request settles", func(t *testing.T) {
		_, tracker := newTracker(t, trackerOptions{Retention: time.Minute, PruneInterval: api.Forever})
		claim := claimOf(t, ctx, tracker, "id")
		pass(time.Hour)
		isErr(t, claim.Complete(ctx, 1), nil)
		time.Sleep(time.Minute - 1)
		inState(t, tracker, "id", messages.StateCompleted)
		time.Sleep(time.Nanosecond)
		inState(t, tracker, "id", messages.StateUnknown)
	})
	bubble(t, "MaxRecords refuses new IDs and drops none", func(t *testing.T) {
		_, tracker := newTracker(t, trackerOptions{Retention: time.Minute, MaxRecords: 1})
		must(tracker.Do(ctx, "a", "f", returning(1, nil)))
		isErr(t, errOf(tracker.Do(ctx, "b", "f", returning(2, nil))), api.ErrOverloaded)
		equal(t, "replayed", must(tracker.Do(ctx, "a", "f", returning(3, nil))).Replayed, true)
		time.Sleep(time.Minute)
		equal(t, "after expiry", must(tracker.Do(ctx, "b", "f", returning(2, nil))).Value, 2)
	})
}
