package request

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Ruling is the word of a person, or of a program that stands in for one, on a
// request whose claim it does not hold. Whoever writes its outcome gives the
// record a new token, so that a holder who turns out to be alive changes nothing.
type Ruling struct {
	Verdict Verdict
	// Step names the step for ResolveStep. Codec and Result are what it resolves
	// that with, or what Resolve does where no tracker has the value.
	Step, Codec string
	Result      []byte
	// Replace lets ResolveStep correct the result of a step that has finished.
	Replace bool
	// Reason is the person's own for Halt.
	Reason string

	// Seen, unless empty, is the [History.Tries] that the ruling was made on. It lets
	// attempts pass that began nothing unsafe, for a person who rules on one request.
	Seen string
	// Mark, unless empty, is the [Case.Mark] that the ruling was made on. It lets no
	// attempt pass, for those who rule on many.
	Mark string
	// DryRun asks for the outcome, and changes nothing.
	DryRun bool
}

// Tries returns a text that changes whenever work begins that is unsafe to repeat.
// A request may halt, run and halt again while a person looks into the first halt.
func (h *History) Tries() string {
	times := binary.AppendVarint(nil, micros(h.StartedAt))
	// Steps that cannot be read cannot run either.
	j, _ := h.Journal()
	for i := range j.Steps {
		if s := &j.Steps[i]; s.BeganAt != 0 && (s.Kind == Checked || s.Kind == Once) {
			times = binary.AppendVarint(times, s.BeganAt)
		}
	}
	return fmt.Sprintf("%.12x", sha256.Sum256(times))
}

// Verdict is what a Ruling says.
type Verdict uint8

// The verdicts.
const (
	// Release says that what is in doubt did not happen.
	Release Verdict = iota
	// Resolve says that the request completed.
	Resolve
	// ResolveStep says that one step happened.
	ResolveStep
	// Halt takes the claim from a request that is processing.
	Halt
)

var (
	onlyProcessing = []messages.State{messages.StateProcessing}
	onlyHalted     = []messages.State{messages.StateHalted}
	haltedOrFailed = []messages.State{messages.StateHalted, messages.StateFailed}
)

// States lists the states that the verdict applies to.
func (v Verdict) States() []messages.State {
	switch v {
	case Release:
		return haltedOrFailed
	case Halt:
		return onlyProcessing
	}
	return onlyHalted
}

// Usual returns the state in which a bulk action looks for the verdict's requests.
func (v Verdict) Usual() messages.State { return v.States()[0] }

// TakesValue reports whether the verdict comes with a result.
func (v Verdict) TakesValue() bool { return v == Resolve || v == ResolveStep }

// Receipts returns how the ruling looks up steps. A final answer is itself a change.
func (r *Ruling) Receipts() func(context.Context, store.Store, string, string) Receipts {
	if r.DryRun {
		return Peeking
	}
	return Closing
}

// A halt that meets a renewal or a step's write is tried again, so many times and so far apart.
const (
	HaltTries = 20
	HaltPause = 10 * time.Millisecond
)

// Outcome is what a request becomes. StateUnknown frees its ID.
type Outcome struct {
	State   messages.State
	Reason  string
	History History
}

// ErrNoRequest refuses a ruling on an ID that has no record.
var ErrNoRequest = fmt.Errorf("%w: %w: no request has this ID", messages.ErrConflict, messages.ErrNotFound)

// Check refuses a case that is not the one that the ruling was made on.
func (r *Ruling) Check(c *Case) error {
	switch {
	case r.Mark != "" && c.State != r.Verdict.Usual():
		return fmt.Errorf("%w: the request is %v", messages.ErrConflict, c.State)
	case r.Mark != "" && r.Mark != c.Mark():
		return fmt.Errorf("%w: the request has run again or been ruled on since it was listed", messages.ErrConflict)
	case r.Seen != "" && r.Seen != c.Tries():
		return fmt.Errorf("%w: the request has begun work that was not shown; look again, as nothing was written", messages.ErrConflict)
	}
	return nil
}

// Apply returns what becomes of the case. Refusals match [messages.ErrConflict] or
// [messages.ErrInvalid].
func (r *Ruling) Apply(c *Case, now time.Time, receipts Receipts) (Outcome, error) {
	if err := r.Check(c); err != nil {
		return Outcome{}, err
	}
	h := c.History
	j, err := h.Journal()
	if r.Verdict == Halt {
		// The work may hang inside a transaction, so its receipts are left to the next attempt.
		return Outcome{State: messages.StateHalted, Reason: haltReason(r.Reason) + j.Doubts(), History: h}, nil
	}
	if err != nil && r.Verdict == Resolve {
		// This is the way out for a request whose steps cannot be read.
		h.Progress, err = nil, nil
	}
	if err == nil {
		err = j.LookUp(receipts, false)
	}
	switch {
	case err != nil:
		return Outcome{}, err
	case r.Verdict == Release:
		return release(h, j, now), nil
	case r.Verdict == ResolveStep:
		return r.resolveStep(h, j, now)
	case h.HasSteps():
		h = h.With(j.Closed())
	}
	return Outcome{State: messages.StateCompleted, History: h}, nil
}

// maxHaltReason leaves room for the doubts within the 4 KB of a reason.
const maxHaltReason = 500

func haltReason(given string) string {
	if given == "" {
		return byOperator
	}
	return fmt.Sprintf("%s: %.*s", byOperator, maxHaltReason, given)
}

const byOperator = "halted by an operator"

// HaltedByOperator reports whether a halted request has its reason from the verdict Halt.
func HaltedByOperator(reason string) bool { return strings.HasPrefix(reason, byOperator) }

func release(h History, j Journal, now time.Time) Outcome {
	for i := range j.Steps {
		if s := &j.Steps[i]; s.InDoubt() {
			s.Stage = NotDone
		}
	}
	if !j.MayHaveEffect() {
		return Outcome{}
	}
	// With no step on record, no step's name can be misread.
	h = h.Edited(func(p *Progress) { p.AnyVersion = !j.listsEffect() })
	return reviewed(h, j, now, "released")
}

func (r *Ruling) resolveStep(h History, j Journal, now time.Time) (Outcome, error) {
	s := j.Find(r.Step)
	switch {
	case s == nil:
		return Outcome{}, fmt.Errorf("%w: %w: the request has begun no step named %.300q", messages.ErrConflict, messages.ErrNotFound, r.Step)
	case s.Stage == Finished && !r.Replace:
		return Outcome{}, fmt.Errorf("%w: step %q has finished", messages.ErrConflict, s.Name)
	case s.Stage != Finished && s.Kind == Transactional:
		return Outcome{}, fmt.Errorf("%w: step %q did not happen: its transaction was rolled back", messages.ErrConflict, s.Name)
	}
	if err := j.CheckRoom(len(r.Result) - len(s.Result)); err != nil {
		return Outcome{}, err
	}
	s.Stage, s.Codec, s.Result = Finished, r.Codec, r.Result
	return reviewed(h, j, now, fmt.Sprintf("step %q was resolved", s.Name)), nil
}

// reviewed leaves the request halted, and due for its next attempt.
func reviewed(h History, j Journal, now time.Time, reason string) Outcome {
	// A finished step keeps the ID by itself, and now that a person has looked, a failure may count.
	j.Unlisted = j.Unlisted && j.First(func(s *Step) bool { return s.Stage == Finished }) == nil
	h = h.With(j).Edited(func(p *Progress) {
		// A request's age matters while a provider, who forgets, has yet to be asked.
		if p.Takeovers, p.Reconciles = 0, 0; j.First((*Step).InDoubt) == nil {
			p.ReviewedAt = now
		}
	})
	return Outcome{State: messages.StateHalted, Reason: reason + "; only " + h.Resumer() + " can resume it" + j.Doubts(), History: h}
}
