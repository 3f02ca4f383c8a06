package tracker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/messages"
)

// maxReasonSize is where the text of an error or a panic is cut.
const maxReasonSize = 4096

// errUnstorable marks a value that no retry would get into the store.
var errUnstorable = errors.New("the value cannot be stored")

// settlement is a change of state on its way to the ledger.
type settlement[V any] struct {
	waiting.Call[Request[V]]
	Settlement[V]
	// newToken is the record's token afterwards. An operator's change supersedes the claim.
	newToken string
	// cause is the error that the work ended with, or what halted it.
	cause error
	// held is the claim's record, if this process holds it.
	held *Request[V]
	// provisional is what callers are told while the store does not have the change.
	provisional *Request[V]

	// ruling is set for an operator's change. Once it is judged, State, Reason and
	// history are what becomes of the request.
	ruling  *request.Ruling
	history request.History
	// running is the attempt that an operator halts in memory, where nothing else has its steps.
	running *attempt

	// foundHalted is true if the request had halted before, and was announced then.
	foundHalted bool
	packed      packedValue
	valueBytes  int64
}

func (t *Tracker[V]) newSettlement(change Settlement[V]) *settlement[V] {
	change.Reason = cutReason(change.Reason, maxReasonSize)
	s := &settlement[V]{Settlement: change, newToken: change.Token}
	if change.State == messages.StateCompleted {
		s.valueBytes = t.memory.measure(change.Value)
	}
	if change.Token == "" {
		s.newToken, s.ruling = t.env.NewToken(), cmp.Or(change.Step, &request.Ruling{Verdict: request.Release})
		s.quiet = !s.revokes()
		if change.State == messages.StateCompleted {
			s.ruling.Verdict = request.Resolve
		}
	}
	return s
}

func cutReason(reason string, size int) string {
	if len(reason) > size {
		return strings.ToValidUTF8(reason[:size-len("…")], "") + "…"
	}
	return reason
}

func (t *Tracker[V]) newHalt(id, token, reason string, cause error) *settlement[V] {
	s := t.newSettlement(Settlement[V]{ID: id, Token: token, State: messages.StateHalted, Reason: reason})
	s.cause = cause
	return s
}

// attach ends the attempt, and makes its steps part of the change. It accepts a nil attempt.
func (s *settlement[V]) attach(a *attempt) {
	if a.seal(); s.journal != nil {
		return
	}
	if s.journal = a.snapshot(); s.journal != nil && s.State == messages.StateHalted {
		doubts := s.journal.Doubts()
		s.Reason = strings.ReplaceAll(s.Reason, doubts, "") + doubts
	}
}

func (s *settlement[V]) perform(t *Tracker[V]) (*Request[V], error) {
	if s.revokes() && t.stored != nil {
		return t.stored.revoke(s)
	}
	return t.ledger.settle(s)
}

var (
	onlyProcessing = []messages.State{messages.StateProcessing}
	unsettled      = []messages.State{messages.StateProcessing, messages.StateHalted}
)

// from lists the states that the change applies to. A request that others have
// halted still takes its holder's steps, since the holder knows more of them.
func (s *settlement[V]) from() []messages.State {
	switch {
	case s.ruling != nil:
		return s.ruling.Verdict.States()
	case s.State == messages.StateHalted && s.journal == nil:
		return onlyProcessing
	}
	return unsettled
}

// check returns why the change does not apply to the record, or nil.
func (s *settlement[V]) check(current *Request[V]) error {
	switch {
	case s.Token == "" && current == nil:
		return request.ErrNoRequest
	case s.Token != "" && (current == nil || current.Token != s.Token):
		return fmt.Errorf("%w: the claim was released, resolved or superseded", messages.ErrConflict)
	case !slices.Contains(s.from(), current.State):
		return fmt.Errorf("%w: the request is %v", messages.ErrConflict, current.State)
	}
	return nil
}

// judge checks the change against the record, and works out what an operator's leads to.
func (t *Tracker[V]) judge(s *settlement[V], current *Request[V]) error {
	if err := s.check(current); err != nil || s.ruling == nil {
		s.foundHalted = err == nil && current.State == messages.StateHalted
		return err
	}
	c := t.caseOf(current)
	if s.running != nil && s.ruling.Check(&c) == nil {
		s.running.seal()
		if journal := s.running.snapshot(); journal != nil {
			c.History = c.With(*journal)
		}
	}
	outcome, err := s.ruling.Apply(&c, current.now(), t.config.Table.Receipts(context.Background(), s.ID, s.ruling.Receipts()))
	switch {
	case err == nil:
		s.State, s.Reason, s.history = outcome.State, outcome.Reason, outcome.History
	case !errors.Is(err, messages.ErrConflict) && !errors.Is(err, messages.ErrInvalid) && !errors.Is(err, messages.ErrStore):
		err = t.unreadable(err)
	}
	return err
}

// applied returns the record after the change.
func (t *Tracker[V]) applied(s *settlement[V], current *Request[V]) Request[V] {
	next := *current
	next.State, next.Token, next.Value, next.Reason = s.State, s.newToken, s.Value, s.Reason
	next.Since, next.ExpiresAt = time.Now(), time.Time{}
	if s.State != messages.StateHalted {
		next.ExpiresAt = t.expiryFrom(next.Since)
	}
	switch {
	case s.ruling != nil:
		next.History = s.history
	case s.journal != nil && s.State == messages.StateCompleted:
		next.History = next.With(s.journal.Closed())
	case s.journal != nil:
		next.History = next.With(*s.journal)
	}
	return next
}

func (k *requestKey[V]) onSettlement(s *settlement[V]) {
	if s.revokes() && k.claim != nil && k.claim.unsaved != nil {
		s.Refuse(fmt.Errorf("%w: the request has ended, and its outcome is being written", messages.ErrConflict))
		return
	}
	if k.holds(s.Token) {
		// Only a late outcome may take the place of an unsaved halt.
		if unsaved := k.claim.unsaved; unsaved != nil && (unsaved.State != messages.StateHalted || s.State == messages.StateHalted) {
			s.Answer(k.tracker.view(s.ID, unsaved.provisional), fmt.Errorf("%w: the claim is already settled", messages.ErrConflict))
			return
		}
	}
	k.take(s)
}

func (k *requestKey[V]) onSettled(s *settlement[V], record *Request[V], err error) {
	t, held := k.tracker, k.holds(s.Token)
	k.answerOusted(s, record, err)
	switch {
	case err == nil || errors.Is(err, messages.ErrConflict):
		if err == nil && s.State == messages.StateHalted && s.provisional == nil && !s.quiet && !s.foundHalted {
			t.announce(record)
		}
		if held {
			k.answerWinner(s, record, err)
			k.dropClaim()
		}
		s.Answer(t.view(s.ID, record), err)
		if k.claim == nil {
			k.serve(record, s.cause)
		}
	case !held:
		s.Refuse(err)
	case errors.Is(err, errUnstorable):
		k.onUnstorable(s, err)
	default:
		k.onUnsaved(s, err)
	}
}

// answerWinner tells the caller of Do how its own work ended.
func (k *requestKey[V]) answerWinner(s *settlement[V], record *Request[V], conflict error) {
	a := k.claim.winner
	if !a.Queued {
		return
	}
	k.waiters.Leave(&a.Place)
	k.tracker.tellOutcome(a, s, record, conflict)
}

func (t *Tracker[V]) tellOutcome(a *admission[V], s *settlement[V], record *Request[V], conflict error) {
	view := t.view(a.id, record)
	switch {
	case s.State == messages.StateHalted:
		a.Answer(view, &messages.HaltedError{ID: a.id, Reason: s.Reason, Cause: s.cause})
	case s.State == messages.StateCompleted:
		// The work has happened, so an outer request that passes on a conflict has not failed.
		view.Value = s.Value
		a.Answer(view, mark.Unknown(conflict))
	case conflict != nil && (a.attempt != nil || errors.Is(conflict, errClaimLost)):
		// Another attempt may have finished the request, or the work was cancelled, so the work's error is not its outcome.
		a.Answer(view, mark.Unknown(fmt.Errorf("%w; the work returned: %w", conflict, s.cause)))
	default:
		a.Answer(view, s.cause)
	}
}

// onUnsaved keeps the claim and tries again. Callers here get the outcome meanwhile.
func (k *requestKey[V]) onUnsaved(s *settlement[V], err error) {
	t := k.tracker
	if s.provisional == nil {
		k.claim.unsaved = s
		k.provide(s)
		if s.State == messages.StateHalted && !s.quiet {
			t.announce(s.provisional)
		}
		k.answerWinner(s, s.provisional, nil)
		s.Answer(t.view(s.ID, s.provisional), fmt.Errorf("the outcome is kept, and will be written when the store allows: %w", err))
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
	s.Refuse(err)
	if k.claim.job != nil {
		k.provide(s)
		k.answerWinner(s, s.provisional, nil)
		k.backlog.Push(k.tracker.newHalt(s.ID, s.Token, "the request completed, but "+err.Error(), nil))
	}
}
