package messages

import (
	"context"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// Track claims a request or tells where it stands, without waiting for its
// work. The reply is a [*Status], which has a Token if the State is [StateNew].
//
// An Owner that crashes is restarted with its mailbox. Its requests halt only after it has
// handled that mail, so it can still complete them. To learn when that is, keyactor sends it an
// actor.Touch, which Proto.Actor answers. An owner must not drop that message or panic on it,
// or the halt waits and is logged. An owner that sends [Complete] and stops at once is
// completed.
//
// Without api.Runtime.OwnerMiddleware, this happens to a StateNew that the owner has not read:
//   - It crashes with that in its mailbox: the request halts, unless it settles while handling
//     that message.
//   - It crashes before that is sent: the request halts, unless it settles within 3 seconds.
//   - It stops before that is sent: the ID is released.
//   - It stops, or Close gives up, with that in its mailbox: the request halts.
//
// A StateNew that a restart replays from the Stash has [ErrConflict] in place of its token, and
// the request halts. With a mailbox of your own type and no middleware, it is replayed as it
// is.
type Track struct {
	ID, Fingerprint string
	// Owner is the actor that will do the work. If it stops or crashes before it
	// settles the claim, the request halts. It must be a local actor, and not a
	// router or a future. A nil Owner is not monitored.
	Owner *actor.PID
	// Details say what the request is about, should it halt; up to 64 KiB.
	Details string
}

// Do runs Func unless the request has run before, and waits for the outcome.
// The reply is a [*Status].
//
// If Func's result is not of the tracker's type, the request halts.
type Do struct {
	ID, Fingerprint string
	// Func runs on a worker, not in the sender's actor.
	Func func(context.Context) (any, error)
	// Details say what the request is about, should it halt; up to 64 KiB.
	Details string
}

// Lookup asks where a request stands, and claims nothing. The reply is a [*Status].
type Lookup struct{ ID string }

// Complete settles a claim with a value. The reply is a [*Status].
type Complete struct {
	ID, Token string
	Value     any
}

// Fail settles a claim with an error, or halts it if the error is marked as
// unknown. The reply is a [*Status].
type Fail struct {
	ID, Token string
	Err       error
}

// Halt says that the outcome of a claim is unknown. The claim can still be
// settled if it becomes known. The reply is a [*Status].
type Halt struct{ ID, Token, Reason string }

// Release frees an ID, so that the request may run again. With a Token it gives
// up that claim; without, it frees a halted or failed request. The reply is a [*Status].
type Release struct{ ID, Token string }

// Resolve completes a halted request with a value. The reply is a [*Status].
type Resolve struct {
	ID    string
	Value any
}

// Status tells where a request stands.
type Status struct {
	ID    string
	State State
	// Token settles the claim. It comes only with StateNew.
	Token string
	// Value is the result in StateCompleted.
	Value any
	// Replayed is true if a [Do] was answered with the outcome of another call.
	Replayed bool
	// Fingerprint is the one on record, also in StateMismatch.
	Fingerprint string
	// Reason says why the request failed or halted.
	Reason string
	// Node and Owner name the process and the actor that made the claim.
	Node  string
	Owner *actor.PID
	// Since is when the request entered its state.
	Since time.Time
	// ExpiresAt is when a settled request is forgotten. A processing or halted
	// one does not expire; for it, this is the expiry it would get if it settled now.
	ExpiresAt time.Time
	// Err says why the message was refused, or is the error of a [Do].
	Err error
	// Details are those of the first claim, and StartedAt is its time.
	Details   string
	StartedAt time.Time
	// Resumable is true if this tracker may go on from the request's finished steps.
	Resumable bool
	// Method and Path are those of an HTTP request, without its query.
	Method, Path string
}

// ListHalted asks for the halted requests. The reply is a [*HaltedList].
type ListHalted struct {
	// Limit is the most requests to list; default 1,000.
	Limit int
}

// HaltedList answers [ListHalted].
type HaltedList struct {
	Requests []*Status
	// More is true if the limit cut the list short.
	More bool
	Err  error
}
