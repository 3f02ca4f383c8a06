package api

import (
	"context"
	"iter"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
)

// Tracker runs a request at most once per ID. A request that crashes is halted:
// its outcome is unknown, and it never runs again by itself. With [Transact], or
// with [Step] and [Tracker.Reconcile], it can settle itself instead.
//
// An ID has 1 to 1,024 bytes. A fingerprint, of up to 4,096 bytes, stands for
// what the request asks, so that an ID which is used for something else is refused.
//
// [Runtime.Clear] does not touch trackers.
type Tracker[V any] struct {
	core  *tracker.Tracker[V]
	table *storeclient.Table
	pid   *actor.PID
}

// NewTracker creates a tracker.
func NewTracker[V any](rt *Runtime, name string, options TrackerOptions[V]) (*Tracker[V], error) {
	t := &Tracker[V]{}
	err := rt.registry().Add(registry.Tracker, name, func(component *registry.Component) error {
		config, err := options.config(rt, component)
		if err != nil {
			return err
		}
		t.core, t.table = tracker.New(rt.registry().Env(), rt.registry().Owners(), config), component.Table
		t.pid = rt.registry().Listen(component, t.route, format.TrackerContract[V](options.Codec))
		t.describe(component, options.Codec)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return t, nil
}

// Do runs work unless the request has run before. A duplicate waits for the
// first call and gets its outcome. The work keeps the values of ctx, and goes on
// if the caller leaves.
//
// An error that work returns goes to this caller and is replayed to others as
// [ErrFailed], unless it is [Retryable]. A crash, an [Unknown] error and a step's
// error are [ErrHalted], and another fingerprint is [ErrMismatch]. With
// [ErrConflict], the work ran after an operator had settled the request, and the
// outcome has its value. A halted request that can resume is taken over.
//
// Do does not start the work if the ID or fingerprint is bad ([ErrInvalid]), the
// runtime is closing ([ErrClosed]) or the claim cannot be stored ([ErrStore]).
// [ErrOverloaded] means that the tracker is full, or that 100,000 callers wait for this
// ID. Work that calls Do with its own ID gets [ErrCycle].
//
// Work may make an inner request. If it returns that one's ErrHalted, ErrConflict or
// context's error, its own outcome is unknown too, and it halts.
func (t *Tracker[V]) Do(ctx context.Context, id, fingerprint string, work func(context.Context) (V, error)) (Outcome[V], error) {
	if work == nil {
		return Outcome[V]{}, require(false, "work is nil")
	}
	r, err := t.core.Do(ctx, id, fingerprint, work, nil)
	return outcomeOf(r), err
}

// Track claims a request or tells where it stands, without waiting for its
// work. The claim is nil unless the state is [messages.StateNew]. If ctx ends
// before the claim is settled, the request halts.
//
// If the record has another fingerprint, the state is [messages.StateMismatch],
// whatever the request's own state is.
func (t *Tracker[V]) Track(ctx context.Context, id, fingerprint string) (Status[V], *Claim[V], error) {
	r, err := t.core.Track(ctx, id, fingerprint, nil, nil)
	if err != nil || r.State != messages.StateNew {
		return statusOf(r), nil, err
	}
	return statusOf(r), &Claim[V]{tracker: t, id: id, token: r.Token}, nil
}

// Lookup tells where a request stands; [messages.StateUnknown] if it has no record.
func (t *Tracker[V]) Lookup(ctx context.Context, id string) (Status[V], error) {
	r, err := t.core.Lookup(ctx, id, nil)
	return statusOf(r), err
}

// Wait is [Tracker.Lookup], once the request is no longer processing.
func (t *Tracker[V]) Wait(ctx context.Context, id string) (Status[V], error) {
	r, err := t.core.Wait(ctx, id)
	return statusOf(r), err
}

// Halted lists the halted requests in any order. An error ends the sequence.
// From a Store they are streamed in constant memory.
func (t *Tracker[V]) Halted(ctx context.Context) iter.Seq2[Status[V], error] {
	return converted(t.core.Halted(ctx), statusOf[V])
}

// Resolve completes a halted request with the value that it turned out to have.
// In any other state it fails with [ErrConflict].
//
// The holder of a halted claim may be alive, and its late outcome counts until the
// request is resolved, released or claimed again. From then on it gets ErrConflict, and
// its work's context is cancelled.
func (t *Tracker[V]) Resolve(ctx context.Context, id string, value V) error {
	return t.settle(ctx, tracker.Settlement[V]{ID: id, State: messages.StateCompleted, Value: value})
}

// Release forgets a halted or failed request, so that it may run again. In any
// other state it fails with [ErrConflict].
//
// Of a request with steps it says that those in doubt did not happen. If others
// did or may have, the request stays halted, and resumes from them.
func (t *Tracker[V]) Release(ctx context.Context, id string) error {
	return t.settle(ctx, tracker.Settlement[V]{ID: id})
}

func (t *Tracker[V]) settle(ctx context.Context, change tracker.Settlement[V]) error {
	_, err := t.core.Settle(ctx, change, nil)
	return err
}

// PID returns the address to which actors send the messages of package messages.
func (t *Tracker[V]) PID() *actor.PID { return t.pid }

// Stats returns the figures as they stand.
func (t *Tracker[V]) Stats() TrackerStats {
	n, records, halted, awake := t.core.Counters()
	return TrackerStats{
		Claims: n.Claims.Load(), Replays: n.Replays.Load(), Mismatches: n.Mismatches.Load(), Halts: n.Halts.Load(),
		Running: n.Running.Load(), Waiters: n.Waiters.Load(), AwakeActors: awake,
		Records: records, Halted: halted, StoreErrors: t.table.Failures(),
		Steps: n.Steps.Load(), Resumes: n.Resumes.Load(),
	}
}
