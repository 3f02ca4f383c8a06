//go:build unix

package crashes

import (
	"cmp"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// An interruption is one boundary of one kind of step, and what must come of it.
type interruption struct {
	kind kind
	at   boundary
	// charges lists who has charged once the successor has finished. The last one's result counts.
	charges []string
	// inDoubt is true if the request must wait for a person.
	inDoubt bool
	// actsOnThaw is the stated limit: a process that is frozen inside run can still act.
	actsOnThaw bool
}

var (
	byOwner     = []string{owner}
	bySuccessor = []string{successor}
)

var interruptions = []interruption{
	{kind: plain, at: beforeRecord, charges: bySuccessor},
	{kind: plain, at: afterStart, charges: bySuccessor, inDoubt: true},
	{kind: plain, at: beforeEffect, charges: bySuccessor, inDoubt: true, actsOnThaw: true},
	{kind: plain, at: afterEffect, charges: byOwner, inDoubt: true},
	{kind: plain, at: afterRecord, charges: byOwner},
	{kind: plain, at: beforeOutcome, charges: byOwner},
	{kind: plain, at: afterOutcome, charges: byOwner},

	{kind: repeatable, at: beforeRecord, charges: bySuccessor},
	{kind: repeatable, at: beforeEffect, charges: bySuccessor, actsOnThaw: true},
	{kind: repeatable, at: afterEffect, charges: []string{owner, successor}},
	{kind: repeatable, at: afterRecord, charges: byOwner},
	{kind: repeatable, at: beforeOutcome, charges: byOwner},

	{kind: checked, at: beforeRecord, charges: bySuccessor},
	{kind: checked, at: afterStart, charges: bySuccessor},
	{kind: checked, at: beforeEffect, charges: bySuccessor, actsOnThaw: true},
	{kind: checked, at: afterEffect, charges: byOwner},
	{kind: checked, at: afterRecord, charges: byOwner},
	{kind: checked, at: beforeOutcome, charges: byOwner},

	{kind: transactional, at: beforeRecord, charges: bySuccessor},
	{kind: transactional, at: afterStart, charges: bySuccessor},
	{kind: transactional, at: beforeEffect, charges: bySuccessor},
	{kind: transactional, at: afterEffect, charges: bySuccessor},
	{kind: transactional, at: beforeCommit, charges: bySuccessor},
	{kind: transactional, at: afterCommit, charges: byOwner},
	{kind: transactional, at: afterRecord, charges: byOwner},
	{kind: transactional, at: beforeOutcome, charges: byOwner},
}

func (i interruption) backends(what mishap) []backend {
	switch {
	case i.kind != transactional:
	case i.at == beforeCommit, what == frozen && (i.at == beforeEffect || i.at == afterEffect):
		// On SQLite nobody can take over from an owner that is frozen with the write lock.
		return []backend{onPgx, onSQL}
	case i.at == beforeEffect, i.at == afterEffect, i.at == afterCommit:
		return []backend{onSQLite, onPgx, onSQL}
	}
	return []backend{onSQLite, onPgx}
}

func (i interruption) charged() string { return i.charges[len(i.charges)-1] }

func (i interruption) notified() string {
	if i.at == beforeOutcome || i.at == afterOutcome {
		return owner
	}
	return successor
}

func TestAStepInterruptedAtEachBoundary(t *testing.T) {
	t.Parallel()
	for _, what := range []mishap{killed, frozen} {
		for _, i := range interruptions {
			for _, b := range i.backends(what) {
				inParallel(t, func(t *testing.T) { i.test(t, b, what) }, b, i.kind, what, i.at)
			}
		}
	}
}

func (i interruption) test(t *testing.T, b backend, what mishap) {
	// An owner that is frozen before COMMIT has locked the step's receipt.
	s := stage(t, plan{Backend: b, Job: doing, Kind: i.kind, At: i.at, ShortIdleLimit: what == frozen && i.at == beforeCommit}, what)
	if i.inDoubt {
		s.wantDoubt()
		s.tellWhatHappened()
	}
	outcome := s.retry()
	equal(t, "Replayed", outcome.Replayed, i.at == afterOutcome)
	equal(t, "the retry's value", outcome.Value, value(owner, i.charged(), i.notified()))
	s.wantCharges(i.charges...)
	s.wantCompleted(i.charged(), i.notified())
	if what == killed {
		return
	}

	answer := cmp.Or(map[boundary]string{beforeOutcome: conflict, afterOutcome: outcome.Value}[i.at], halted)
	i.wantNothingRecordedOnThaw(s, answer)
}

func (i interruption) wantNothingRecordedOnThaw(s *scene, answer string) {
	s.t.Helper()
	before := must(s.Get(s.ctx, "orders", []byte(orderID)))
	equal(s.t, "the owner's answer", s.thaw(), answer)
	equal(s.t, "the record", must(s.Get(s.ctx, "orders", []byte(orderID))).Content, before.Content)
	if i.actsOnThaw {
		s.wantCharges(successor, owner)
	} else {
		s.wantCharges(i.charges...)
	}
	s.wantCompleted(i.charged(), i.notified())
}

// wantDoubt checks that a retry gets no further, and is told which step is in the way.
func (s *scene) wantDoubt() {
	s.t.Helper()
	before := s.effects(charge)
	_, err := s.do(s.ctx, s.checkout)
	if !errors.Is(err, api.ErrHalted) || !strings.Contains(err.Error(), `step "charge" is in doubt`) {
		s.t.Fatalf("the retry returned %v, want a halt that names the step", err)
	}
	s.wantSteps(messages.StepFinished, messages.StepInDoubt)
	s.wantCharges(before...)
}

// tellWhatHappened is the person who looks at the provider's books.
func (s *scene) tellWhatHappened() {
	if charges := s.effects(charge); len(charges) > 0 {
		must(0, api.ResolveStep(s.ctx, s.tracker, orderID, charge, charges[0], api.StepOptions[string]{}))
	} else {
		must(0, s.tracker.Release(s.ctx, orderID))
	}
}

// While nobody has taken its place, the owner is the one who knows.
func TestAThawedOwnerEndsTheDoubtItself(t *testing.T) {
	t.Parallel()
	for _, b := range []backend{onSQLite, onPgx} {
		for at, charged := range map[boundary]string{afterStart: successor, beforeEffect: owner, afterEffect: owner} {
			inParallel(t, func(t *testing.T) {
				s := stage(t, plan{Backend: b, Job: doing, Kind: plain, At: at}, frozen)
				s.wantDoubt()
				equal(t, "the owner's answer", s.thaw(), halted)
				s.retry()
				s.wantCharges(charged)
				s.wantCompleted(charged, successor)
			}, b, at)
		}
	}
}

// The owner's commit then races the end of its lease, so either may be the one to charge.
func TestATxStepFrozenWithSQLitesWriteLockCommitsOnce(t *testing.T) {
	t.Parallel()
	for _, at := range []boundary{beforeEffect, afterEffect} {
		inParallel(t, func(t *testing.T) {
			s := stage(t, plan{Backend: onSQLite, Job: doing, Kind: transactional, At: at}, frozen)
			retried := later(func() (api.Outcome[string], error) { return s.do(s.ctx, s.checkout) })
			time.Sleep(2 * s.Pace)
			s.thaw()
			retried()
			results := strings.Split(s.retry().Value, ",")
			s.wantCharges(results[1])
			s.wantCompleted(results[1], results[2])
		}, at)
	}
}
