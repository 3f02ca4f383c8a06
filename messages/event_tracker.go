package messages

import (
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// RequestMiss reports a request of which no record was found.
type RequestMiss struct {
	Tracker, ID, Fingerprint string
	// Store names where the tracker keeps its records; "memory" without a store.
	Store     string
	ExpiresAt time.Time
	// Claimed is true if the claim was stored; otherwise Err says why not.
	Claimed bool
	Err     error
}

// RequestHit reports a request that was already on record.
type RequestHit struct {
	Tracker, ID, Fingerprint string
	Store                    string
	ExpiresAt                time.Time
	// State is processing, completed, failed, halted or mismatch.
	State State
	// Reason says why the request failed or halted.
	Reason string
}

// Halted reports a request whose owner vanished, so that its outcome is
// unknown. It is also published on the actor system's event stream. A try of
// Reconcile that leaves its request halted is not announced again.
type Halted struct {
	Tracker, ID, Fingerprint string
	Store                    string
	// ExpiresAt is as in [Status]: the request is kept until it is settled.
	ExpiresAt time.Time
	Reason    string
	// Node and Owner name the process and the actor that held the claim.
	Node  string
	Owner *actor.PID
	// The rest are as in [Status].
	Method, Path string
	Details      string
	StartedAt    time.Time
	Resumable    bool
}

// Resumed reports that a retry or a reconciler has taken over a halted request.
type Resumed struct {
	Tracker, ID string
	// Takeovers is 1 the first time. It starts again after a person has stepped in.
	Takeovers int
	// ByReconcile is false for a retry.
	ByReconcile bool
}

// StepEnded reports a step that has returned. One whose result was on record is not reported.
type StepEnded struct {
	Tracker, ID, Step string
	Duration          time.Duration
	// Checked is true if the step was not run, because its Check found that it had happened.
	Checked bool
	// Err is what interrupted the request, or nil if the step finished.
	Err error
}

// PruneStarted reports that a tracker has begun to remove expired records.
type PruneStarted struct{ Tracker, Store string }

// PruneFinished reports how many expired records went since the previous prune.
type PruneFinished struct {
	Tracker, Store string
	Duration       time.Duration
	Count          int
}

// PruneFailed reports a prune that stopped after Count records.
type PruneFailed struct {
	Tracker, Store string
	Duration       time.Duration
	Count          int
	Err            error
}

// Kind returns [KindRequestMiss].
func (*RequestMiss) Kind() Kind { return KindRequestMiss }

// Kind returns [KindRequestHit].
func (*RequestHit) Kind() Kind { return KindRequestHit }

// Kind returns [KindHalted].
func (*Halted) Kind() Kind { return KindHalted }

// Kind returns [KindResumed].
func (*Resumed) Kind() Kind { return KindResumed }

// Kind returns [KindStepEnded].
func (*StepEnded) Kind() Kind { return KindStepEnded }

// Kind returns [KindPruneStarted].
func (*PruneStarted) Kind() Kind { return KindPruneStarted }

// Kind returns [KindPruneFinished].
func (*PruneFinished) Kind() Kind { return KindPruneFinished }

// Kind returns [KindPruneFailed].
func (*PruneFailed) Kind() Kind { return KindPruneFailed }
