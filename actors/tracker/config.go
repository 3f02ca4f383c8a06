package tracker

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
)

// Config configures a [Tracker]. Package api validates it and fills in the defaults.
type Config[V any] struct {
	Name                     string
	Retention, PruneInterval time.Duration
	MaxRecords, MaxWaiters   int
	// MaxBytes is zero for the default.
	MaxBytes int64

	Resumable   bool
	ResumeFor   time.Duration
	StepVersion string

	// Table is nil for a tracker in memory. The rest is for the store.
	Table  *storeclient.Table
	Codec  string
	Encode func(V) (raw, note []byte, err error)
	Decode func(raw, note []byte) (V, error)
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
	request.History
	// storeAhead is how far the store's clock is ahead of this one, or a little less.
	storeAhead time.Duration
	State      messages.State
	// Resumable is true in an answer if this tracker may go on from the finished steps.
	Resumable bool
	// Replayed is true in an answer that gives another call's outcome.
	Replayed bool
	// Unsaved is true while the store does not have the outcome.
	Unsaved bool
}

// stamped returns a claim that was won at the given time, by the ledger's clock.
func stamped[V any](proposal *Request[V], at time.Time) Request[V] {
	claimed := *proposal
	if claimed.StartedAt.IsZero() {
		claimed.StartedAt = at
	}
	if claimed.Progress != nil {
		claimed.History = claimed.Edited(func(p *request.Progress) { p.AttemptBegan = at })
	}
	return claimed
}

// now reads the clock that the record's times are by.
func (r *Request[V]) now() time.Time { return time.Now().Add(r.storeAhead) }

// Settlement asks for a change of state. With a Token it comes from the claim's
// holder, and without from an operator.
type Settlement[V any] struct {
	ID, Token string
	// State is StateUnknown to free the ID.
	State  messages.State
	Value  V
	Reason string
	// Step is an operator's ruling, where State alone does not say it all.
	Step *request.Ruling

	// journal is the steps as the holder's attempt left them.
	journal *request.Journal
	// quiet is true for a halt that is no news.
	quiet bool
}

// Failure settles a claim as the marks on an error say.
func Failure[V any](id, token string, err error) Settlement[V] {
	return Settlement[V]{ID: id, Token: token, State: mark.StateAfter(err), Reason: fmt.Sprint(err)}
}

// Counters are a tracker's running totals and gauges.
type Counters struct {
	Claims, Replays, Mismatches, Halts atomic.Int64
	Steps, Resumes                     atomic.Int64
	Running, Waiters                   atomic.Int64
}
