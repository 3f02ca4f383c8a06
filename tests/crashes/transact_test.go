//go:build unix

package crashes

import (
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/tests/internal/children"
)

var allBackends = []backend{onSQLite, onPgx, onSQL}

func transactBoundaries(b backend) []boundary {
	if b == onSQLite {
		return []boundary{beforeEffect, afterEffect, afterCommit}
	}
	return []boundary{beforeEffect, afterEffect, beforeCommit, afterCommit}
}

// wantBothOrNeither checks the request's record against its write. Nobody has charged if node is empty.
func (s *scene) wantBothOrNeither(node string) {
	s.t.Helper()
	status := must(s.tracker.Lookup(s.ctx, orderID))
	if node == "" {
		equal(s.t, "the state", status.State, messages.StateUnknown)
		s.wantCharges()
		return
	}
	equal(s.t, "the state", status.State, messages.StateCompleted)
	equal(s.t, "the value", status.Value, node)
	s.wantCharges(node)
}

// wantRetry checks that a Transact gets the result of the node that committed, or else commits itself.
func (s *scene) wantRetry(committed bool) {
	s.t.Helper()
	want := successor
	if committed {
		want = owner
		s.wantBothOrNeither(owner)
	} else {
		s.wantBothOrNeither("")
	}
	outcome, err := s.transact(s.ctx)
	equal(s.t, "the retry's answer", answerOf(outcome, err), want)
	equal(s.t, "Replayed", outcome.Replayed, committed)
	s.wantBothOrNeither(want)
}

// The owner's lease is an hour, so a retry that waited for it would not end.
func TestAKilledTransactLeavesBothOrNeither(t *testing.T) {
	t.Parallel()
	for _, b := range allBackends {
		for _, at := range transactBoundaries(b) {
			inParallel(t, func(t *testing.T) {
				stage(t, plan{Backend: b, Job: transacting, At: at}, killed).wantRetry(at == afterCommit)
			}, b, at)
		}
	}
}

func TestPostgreSQLEndsAFrozenTransact(t *testing.T) {
	t.Parallel()
	for _, b := range []backend{onPgx, onSQL} {
		for _, at := range transactBoundaries(b) {
			inParallel(t, func(t *testing.T) {
				s := stage(t, plan{Backend: b, Job: transacting, At: at, ShortIdleLimit: true}, frozen)
				s.wantRetry(at == afterCommit)
				stands := s.effects(charge)[0]
				// Its transaction is gone, so the owner looks up what stands. That has a time limit.
				oneOf(t, "the owner's answer", s.thaw(), stands, storeError)
				s.wantBothOrNeither(stands)
			}, b, at)
		}
	}
}

func TestDuplicatesInOtherProcessesGetTheOneResult(t *testing.T) {
	t.Parallel()
	for _, b := range allBackends {
		for _, what := range []mishap{killed, frozen} {
			inParallel(t, func(t *testing.T) { testDuplicates(t, b, what) }, b, what)
		}
	}
}

func testDuplicates(t *testing.T, b backend, what mishap) {
	p := plan{Backend: b, Job: transacting}
	d := prepare(t, &p)
	s := newScene(t, d, p.forSuccessor())
	spawn := func(node string, at boundary) *children.Process {
		p.Node, p.At = node, at
		child := p.spawn(t)
		child.Expect(stopped)
		return child
	}
	duplicates := []*children.Process{spawn("second", beforeCall), spawn("third", beforeCall)}
	s.child = spawn(owner, afterEffect)
	for _, duplicate := range duplicates {
		duplicate.Proceed()
	}
	here := later(func() (api.Outcome[string], error) { return s.transact(s.ctx) })
	s.eventually("the duplicate is under way", func() bool { return s.tracker.Stats().Waiters > 0 })

	winners := []string{"second", "third", successor}
	if what.befall(s.child); what == frozen {
		winners = byOwner
		equal(t, "the owner's answer", s.thaw(), owner)
	}
	winner := here()
	oneOf(t, "the answer", winner, winners...)
	for _, duplicate := range duplicates {
		duplicate.Expect(winner)
	}
	s.wantBothOrNeither(winner)
}
