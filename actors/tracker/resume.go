package tracker

import (
	"context"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// whyNotResumable returns nil if this tracker may go on from the request's steps.
func (t *Tracker[V]) whyNotResumable(r *Request[V]) error {
	p := r.Progress
	switch {
	case !r.HasSteps():
		return errNotMarked
	case !t.config.Resumable:
		return errNotResumable
	case p.StepVersion != t.config.StepVersion && !p.AnyVersion:
		return errOtherVersion
	case min(r.now().Sub(r.StartedAt), r.now().Sub(p.ReviewedAt)) >= t.config.ResumeFor:
		return errTooOld
	}
	return nil
}

var (
	errNotMarked    = &obstacle{"it was not claimed as resumable"}
	errNotResumable = &obstacle{"the tracker is not Resumable"}
	errOtherVersion = &obstacle{"it was claimed under another StepVersion"}
	errTooOld       = &obstacle{"it is older than ResumeFor"}
)

// obstacle is why a request cannot resume. Its steps fail with it.
type obstacle struct{ text string }

func (o *obstacle) Error() string {
	return fmt.Sprintf("%v: not run, because the request cannot resume: %s", messages.ErrInvalid, o.text)
}

func (*obstacle) Unwrap() error { return messages.ErrInvalid }

// retryResumes reports whether a caller's retry gets any further with a halted request.
func (t *Tracker[V]) retryResumes(r *Request[V]) bool {
	if r.State != messages.StateHalted || t.whyNotResumable(r) != nil {
		return false
	}
	// Steps that cannot be read get their error from the takeover.
	j, _ := r.Journal()
	return !j.NeedsPerson()
}

// claimWithSteps makes a first claim that is resumable, and returns the record that then stands.
func (a *admission[V]) claimWithSteps(t *Tracker[V]) (*Request[V], error) {
	journal, proposal := request.NewJournal(), *a.proposal
	proposal.Progress = &request.Progress{HasSteps: true, StepVersion: t.config.StepVersion}
	foreseen := t.foresee(&journal)
	proposal.History = proposal.With(whileOpen(journal, foreseen))
	began := t.env.Now()
	record, err := t.ledger.claim(&proposal)
	if err == nil && a.won(record) {
		a.attempt = t.newAttempt(record, journal, foreseen, began)
	}
	return record, err
}

// takesOver reports whether the admission becomes the next attempt at the request.
func (a *admission[V]) takesOver(t *Tracker[V], r *Request[V]) bool {
	switch {
	case r == nil || r.Token == a.token:
		return false
	case a.reconciler != nil:
		return a.reconciler.dueIn(r) == 0
	}
	return a.runsSteps && r.Fingerprint == a.fingerprint && t.retryResumes(r)
}

// takeOver claims a halted request, and returns the record that then stands.
func (a *admission[V]) takeOver(t *Tracker[V], halted *Request[V]) (*Request[V], error) {
	journal, err := halted.Journal()
	if err != nil {
		return nil, t.unreadable(err)
	}
	// The former owner may be alive, so its transactions are closed before anything rests on them.
	if err := journal.LookUp(t.config.Table.Receipts(context.Background(), a.id, request.Closing), false); err != nil {
		return nil, err
	}
	refusal := t.whyNotResumable(halted)
	next := *a.proposal
	next.Fingerprint = halted.Fingerprint
	next.History = halted.Edited(func(p *request.Progress) {
		if p.AttemptBegan, p.Takeovers = (time.Time{}), p.Takeovers+1; refusal == nil {
			p.StepVersion, p.AnyVersion = t.config.StepVersion, false
		}
		if a.reconciler != nil {
			p.Reconciles++
		}
	})
	var foreseen []request.StepID
	if refusal == nil {
		foreseen = t.foresee(&journal)
	}
	if next.HasSteps() {
		next.History = next.With(whileOpen(journal, foreseen))
	}
	began := t.env.Now()
	record, err := t.ledger.takeOver(&next, halted.Token)
	if err == nil && a.won(record) {
		a.tookOver, a.attempt = halted, t.newAttempt(record, journal, foreseen, began)
		a.attempt.refusal, a.attempt.reconciles = refusal, a.reconciler != nil
	}
	return record, err
}

// newAttempt follows a claim that was asked for at the given time, and won.
func (t *Tracker[V]) newAttempt(claimed *Request[V], journal request.Journal, foreseen []request.StepID, began int64) *attempt {
	a := &attempt{
		env: t.env, counters: &t.counters, tracker: t.config.Name, id: claimed.ID, token: claimed.Token,
		history: claimed.History, table: t.config.Table, journal: journal.Clone(), foresight: &t.foresight, foreseen: foreseen,
		visited: map[string]bool{}, running: map[string]context.CancelCauseFunc{},
	}
	stored := whileOpen(journal, nil)
	a.savedOutlivesRelease = stored.OutlivesRelease()
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.table == nil {
		a.confirmLease(t.env.Now(), time.Now())
		return a
	}
	a.content = t.contentOf(claimed)
	a.confirmLease(began, claimed.Progress.AttemptBegan)
	a.table.OnRenewal(a.token, a.onRenewed)
	return a
}

// withLiveSteps adds what a running attempt has not had to store.
func (k *requestKey[V]) withLiveSteps(record *Request[V]) *Request[V] {
	if record == nil || !k.holds(record.Token) {
		return record
	}
	live := *record
	if journal := k.claim.winner.attempt.snapshot(); journal != nil {
		live.History = live.With(*journal)
	}
	return &live
}

// Steps lists the steps that a request has begun.
func (t *Tracker[V]) Steps(ctx context.Context, id string) ([]messages.StepStatus, error) {
	r, err := t.Lookup(ctx, id, nil)
	if err != nil {
		return nil, err
	}
	journal, err := r.Journal()
	if err != nil {
		return nil, t.unreadable(err)
	}
	if err := journal.LookUp(t.config.Table.Receipts(ctx, id, request.Peeking), true); err != nil {
		return nil, err
	}
	return journal.Statuses(t.config.Name, id, r.State), nil
}
