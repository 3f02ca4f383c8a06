package actors

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

// maxReasonSize is where the text of an error or a panic is cut.
const maxReasonSize = 4096

// errUnstorable marks a value that no retry would get into the store.
var errUnstorable = errors.New("the value cannot be stored")

// settlement is a change of state on its way to the ledger.
type settlement[V any] struct {
	call[spec.Request[V]]
	spec.Settlement[V]
	// newToken is the record's token afterwards. An operator's change supersedes the claim.
	newToken string
	// cause is the error that the work ended with, or what halted it.
	cause error
	// held is the claim's record, if this process holds it.
	held *spec.Request[V]
	// provisional is what callers are told while the store does not have the change.
	provisional *spec.Request[V]

	// packed and rawSize hold the value as stored, so that it is encoded once.
	packed  []byte
	rawSize int
}

func (t *Tracker[V]) newSettlement(change spec.Settlement[V]) *settlement[V] {
	if len(change.Reason) > maxReasonSize {
		change.Reason = strings.ToValidUTF8(change.Reason[:maxReasonSize], "") + "…"
	}
	s := &settlement[V]{Settlement: change, newToken: change.Token}
	if change.Token == "" {
		s.newToken = t.env.NewToken()
	}
	return s
}

func (t *Tracker[V]) newHalt(id, token, reason string, cause error) *settlement[V] {
	s := t.newSettlement(spec.Settlement[V]{ID: id, Token: token, State: messages.StateHalted, Reason: reason})
	s.cause = cause
	return s
}

func (s *settlement[V]) perform(l ledger[V]) (*spec.Request[V], error) { return l.settle(s) }

var (
	onlyProcessing = []messages.State{messages.StateProcessing}
	onlyHalted     = []messages.State{messages.StateHalted}
	unsettled      = []messages.State{messages.StateProcessing, messages.StateHalted}
	releasable     = []messages.State{messages.StateHalted, messages.StateFailed}
)

// from lists the states that the change applies to.
func (s *settlement[V]) from() []messages.State {
	switch {
	case s.State == messages.StateHalted:
		return onlyProcessing
	case s.Token != "":
		return unsettled
	case s.State == messages.StateCompleted:
		return onlyHalted
	}
	return releasable
}

// check returns why the change does not apply to the record, or nil.
func (s *settlement[V]) check(current *spec.Request[V]) error {
	switch {
	case s.Token == "" && current == nil:
		return fmt.Errorf("%w: %w: no request has this ID", messages.ErrConflict, messages.ErrNotFound)
	case s.Token != "" && (current == nil || current.Token != s.Token):
		return fmt.Errorf("%w: the claim was released, resolved or superseded", messages.ErrConflict)
	case !slices.Contains(s.from(), current.State):
		return fmt.Errorf("%w: the request is %v", messages.ErrConflict, current.State)
	}
	return nil
}

// applied returns the record after the change.
func (t *Tracker[V]) applied(s *settlement[V], current *spec.Request[V]) spec.Request[V] {
	next := *current
	next.State, next.Token, next.Value, next.Reason = s.State, s.newToken, s.Value, s.Reason
	next.Since, next.ExpiresAt = time.Now(), time.Time{}
	if s.State != messages.StateHalted {
		next.ExpiresAt = t.expiryFrom(next.Since)
	}
	return next
}

func (k *requestKey[V]) onSettlement(s *settlement[V]) {
	if k.holds(s.Token) {
		// Only a late outcome may take the place of an unsaved halt.
		if unsaved := k.claim.unsaved; unsaved != nil && (unsaved.State != messages.StateHalted || s.State == messages.StateHalted) {
			s.answer(k.tracker.view(s.ID, unsaved.provisional), fmt.Errorf("%w: the claim is already settled", messages.ErrConflict))
			return
		}
	}
	k.take(s)
}

func (k *requestKey[V]) onSettled(s *settlement[V], record *spec.Request[V], err error) {
	t, held := k.tracker, k.holds(s.Token)
	switch {
	case err == nil || errors.Is(err, messages.ErrConflict):
		if err == nil && s.State == messages.StateHalted && s.provisional == nil {
			t.announce(record)
		}
		if held {
			k.answerWinner(s, record, err)
			k.dropClaim()
		}
		s.answer(t.view(s.ID, record), err)
		if k.claim == nil {
			k.serve(record, s.cause)
		}
	case !held:
		s.refuse(err)
	case errors.Is(err, errUnstorable):
		k.onUnstorable(s, err)
	default:
		k.onUnsaved(s, err)
	}
}

// answerWinner tells the caller of Do how its own work ended.
func (k *requestKey[V]) answerWinner(s *settlement[V], record *spec.Request[V], conflict error) {
	a := k.claim.winner
	if !a.queued {
		return
	}
	k.waiters.leave(&a.place)
	view := k.tracker.view(a.id, record)
	switch s.State {
	case messages.StateHalted:
		a.answer(view, &messages.HaltedError{ID: a.id, Reason: s.Reason, Cause: s.cause})
	case messages.StateCompleted:
		view.Value = s.Value
		a.answer(view, conflict)
	default:
		a.answer(view, s.cause)
	}
}

// onUnsaved keeps the claim and tries again. Callers here get the outcome meanwhile.
func (k *requestKey[V]) onUnsaved(s *settlement[V], err error) {
	t := k.tracker
	if s.provisional == nil {
		k.claim.unsaved = s
		k.provide(s)
		if s.State == messages.StateHalted {
			t.announce(s.provisional)
		}
		k.answerWinner(s, s.provisional, nil)
		s.answer(t.view(s.ID, s.provisional), fmt.Errorf("the outcome is kept, and will be written when the store allows: %w", err))
		k.serve(s.provisional, s.cause)
	}
	if k.closed {
		t.lost.Add(1)
		k.dropClaim()
	} else {
		k.comeBack(lastRetry)
	}
}

func (k *requestKey[V]) provide(s *settlement[V]) {
	// An ID is not free until the store says so.
	provisional := *k.claim.record
	if s.State != messages.StateUnknown {
		provisional = k.tracker.applied(s, k.claim.record)
	}
	provisional.Unsaved = true
	s.provisional = &provisional
}

// onUnstorable leaves a claim's holder free to settle it otherwise. Work that
// has ended cannot, so its caller gets the value and the request halts.
func (k *requestKey[V]) onUnstorable(s *settlement[V], err error) {
	s.refuse(err)
	if k.claim.job != nil {
		k.provide(s)
		k.answerWinner(s, s.provisional, nil)
		k.backlog.Push(k.tracker.newHalt(s.ID, s.Token, "the request completed, but "+err.Error(), nil))
	}
}
