package spec

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/durable"
	"github.com/keyactor/keyactor/internal/retry"
	"github.com/keyactor/keyactor/messages"
)

// Tracker configures an actors.Tracker.
type Tracker[V any] struct {
	Name                     string
	Retention, PruneInterval time.Duration
	MaxRecords, MaxWaiters   int

	// Table is nil for a tracker in memory. The rest is for the store.
	Table  *durable.Table
	Codec  string
	Encode func(V) ([]byte, error)
	Decode func([]byte) (V, error)
}

// Request is the record of a tracked request, and a tracker's answer about it.
type Request[V any] struct {
	ID                  string
	Value               V
	Token               string
	Fingerprint, Reason string
	Node                string
	Owner               *actor.PID
	Since, ExpiresAt    time.Time
	State               messages.State
	// Replayed is true in an answer that gives another call's outcome.
	Replayed bool
	// Unsaved is true while the store does not have the outcome.
	Unsaved bool
}

// Settlement asks for a change of state. With a Token it comes from the claim's
// holder, and without from an operator.
type Settlement[V any] struct {
	ID, Token string
	// State is StateUnknown to free the ID.
	State  messages.State
	Value  V
	Reason string
}

// Failure settles a claim with an error, or frees its ID if that is retryable.
func Failure[V any](id, token string, err error) Settlement[V] {
	if retry.Marked(err) {
		return Settlement[V]{ID: id, Token: token}
	}
	return Settlement[V]{ID: id, Token: token, State: messages.StateFailed, Reason: fmt.Sprint(err)}
}

// TrackerCounters are a tracker's running totals and gauges.
type TrackerCounters struct {
	Claims, Replays, Mismatches, Halts atomic.Int64
	Running, Waiters                   atomic.Int64
}
