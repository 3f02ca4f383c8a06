package api

import (
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/messages"
)

// Outcome is the result of [Tracker.Do].
type Outcome[V any] struct {
	Value V
	// Replayed is true if another call did the work.
	Replayed bool
	// ExpiresAt is when the request is forgotten.
	ExpiresAt time.Time
	// Unsaved is true if the store has not taken the outcome. The write is
	// retried; should the process end first, the request halts.
	Unsaved bool
}

// Status tells where a request stands.
type Status[V any] struct {
	ID    string
	State messages.State
	// Value is the result in StateCompleted.
	Value V
	// Fingerprint is the one on record, also in StateMismatch.
	Fingerprint string
	// Reason says why the request failed or halted, in at most 4 KB.
	// For a halt it is the error's text, the panic's value or the context's cause. Or it
	// tells of a stopped owner, a closed runtime, a lost node or an operator.
	Reason string
	// Node and Owner name the process and the actor that made the claim.
	Node  string
	Owner *actor.PID
	// Since is when the request entered its state.
	Since time.Time
	// ExpiresAt is when a settled request is forgotten. A processing or halted
	// one does not expire; for it, this is the expiry it would get if it settled now.
	ExpiresAt time.Time
	// Details are those given to the first claim by [WithDetails], and StartedAt is its time.
	Details   string
	StartedAt time.Time
	// Resumable is true if this tracker may go on from the request's finished steps:
	// it was claimed as resumable under this StepVersion, and is younger than ResumeFor.
	Resumable bool
	// Method and Path are those of an HTTP request. The path has no query, and at most 1,024 bytes.
	Method, Path string
}

func outcomeOf[V any](r tracker.Request[V]) Outcome[V] {
	return Outcome[V]{Value: r.Value, Replayed: r.Replayed, ExpiresAt: r.ExpiresAt, Unsaved: r.Unsaved}
}

func statusOf[V any](r tracker.Request[V]) Status[V] {
	return Status[V]{
		ID: r.ID, State: r.State, Value: r.Value, Fingerprint: r.Fingerprint, Reason: r.Reason,
		Node: r.Node, Owner: r.Owner, Since: r.Since, ExpiresAt: r.ExpiresAt,
		Details: r.Details, StartedAt: r.StartedAt, Resumable: r.Resumable, Method: r.Route.Method(), Path: r.Route.Path(),
	}
}

// TrackerStats are a tracker's figures in this process.
type TrackerStats struct {
	// Claims counts the requests that began, Replays the outcomes that were given
	// again, and Halts the halts that this process announced.
	Claims, Replays, Mismatches, Halts int64
	// Running, Waiters and AwakeActors are the claims, callers and IDs that are busy now.
	Running, Waiters, AwakeActors int64
	// Records is how many requests memory holds; zero with a store.
	Records int64
	// Halted is how many requests await an operator. With a store it covers all
	// processes, may be half a second old, and stops counting at 10,000.
	Halted      int64
	StoreErrors int64
	// Steps counts the steps that finished, and Resumes the halted requests that were taken over.
	Steps, Resumes int64
}
