package tracker

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
)

// view returns a record as callers see it: without its token, and with an expiry.
func (t *Tracker[V]) view(id string, record *Request[V]) Request[V] {
	if record == nil {
		return Request[V]{ID: id}
	}
	view := *record
	view.Token = ""
	view.Resumable = record.State != messages.StateCompleted && t.whyNotResumable(record) == nil
	if view.ExpiresAt.IsZero() {
		view.ExpiresAt = t.expiryFrom(time.Now())
	}
	return view
}

// expiryFrom returns the zero time if requests are kept for good.
func (t *Tracker[V]) expiryFrom(settled time.Time) time.Time {
	if storeclient.ToStored(t.config.Retention) == 0 {
		return time.Time{}
	}
	return settled.Add(t.config.Retention)
}

// reply answers an admission with a record that it did not make. The cause is
// what halted the request, for those who were waiting then.
func (t *Tracker[V]) reply(a *admission[V], record *Request[V], cause error) {
	view := t.view(a.id, record)
	if a.lookOnly {
		a.Answer(view, nil)
		return
	}
	t.reportHit(a, record)
	if record.Fingerprint != a.fingerprint {
		// The caller has no right to another request's outcome.
		view = Request[V]{ID: a.id, State: messages.StateMismatch, Fingerprint: record.Fingerprint, Since: view.Since, ExpiresAt: view.ExpiresAt}
		t.counters.Mismatches.Add(1)
	} else if view.State == messages.StateCompleted || view.State == messages.StateFailed {
		view.Replayed = a.wantsOutcome()
		t.counters.Replays.Add(1)
	}
	if a.holder != nil && a.runsSteps {
		a.holder.resumes = func() bool { return t.retryResumes(record) }
	}
	if view.State == messages.StateHalted && a.runsSteps && a.wantsOutcome() && record.HasSteps() {
		if why, ok := errors.AsType[*obstacle](t.whyNotResumable(record)); ok {
			view.Reason += "; it does not resume, as " + why.text
		}
	}
	if !a.wantsOutcome() {
		a.Answer(view, nil)
	} else {
		a.Answer(view, errorOf(&view, cause))
	}
}

func errorOf[V any](view *Request[V], cause error) error {
	switch view.State {
	case messages.StateMismatch:
		return messages.ErrMismatch
	case messages.StateFailed:
		return &messages.FailedError{ID: view.ID, Reason: view.Reason}
	case messages.StateHalted:
		return &messages.HaltedError{ID: view.ID, Reason: view.Reason, Cause: cause}
	}
	return nil
}

func (t *Tracker[V]) reportHit(a *admission[V], record *Request[V]) {
	if a.reported {
		return
	}
	a.reported = true
	if !t.env.Events.Wants(messages.KindRequestHit) {
		return
	}
	view := t.view(a.id, record)
	if record.Fingerprint != a.fingerprint {
		view.State, view.Reason = messages.StateMismatch, ""
	}
	t.env.Events.Publish(&messages.RequestHit{
		Tracker: t.config.Name, ID: a.id, Fingerprint: a.fingerprint, Store: t.storeLabel,
		ExpiresAt: view.ExpiresAt, State: view.State, Reason: view.Reason,
	})
}

func (t *Tracker[V]) reportClaim(a *admission[V], record *Request[V]) {
	if a.tookOver == nil {
		t.counters.Claims.Add(1)
		t.reportMiss(a, nil)
		return
	}
	t.counters.Resumes.Add(1)
	t.env.Events.Publish(&messages.Resumed{Tracker: t.config.Name, ID: a.id, Takeovers: record.Progress.Takeovers, ByReconcile: a.reconciler != nil})
}

func (t *Tracker[V]) reportMiss(a *admission[V], refusal error) {
	if t.env.Events.Wants(messages.KindRequestMiss) {
		t.env.Events.Publish(&messages.RequestMiss{
			Tracker: t.config.Name, ID: a.id, Fingerprint: a.fingerprint, Store: t.storeLabel,
			ExpiresAt: t.expiryFrom(time.Now()), Claimed: refusal == nil, Err: refusal,
		})
	}
}

// announce makes a halt known. The log gets no ID, reason or details,
// which are the user's data.
func (t *Tracker[V]) announce(record *Request[V]) {
	t.counters.Halts.Add(1)
	if line := t.env.Log.Check(zap.ErrorLevel, "request halted"); line != nil {
		digest := sha256.Sum256([]byte(record.ID))
		line.Write(zap.String("name", t.config.Name), zap.String("id_hash", hex.EncodeToString(digest[:8])), zap.String("node", record.Node))
	}
	t.env.Events.Publish(&messages.Halted{
		Tracker: t.config.Name, ID: record.ID, Fingerprint: record.Fingerprint, Store: t.storeLabel,
		ExpiresAt: t.expiryFrom(time.Now()), Reason: record.Reason, Node: record.Node, Owner: record.Owner,
		Details: record.Details, StartedAt: record.StartedAt, Resumable: t.whyNotResumable(record) == nil,
		Method: record.Route.Method(), Path: record.Route.Path(),
	})
}
