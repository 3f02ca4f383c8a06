//go:build unix

package crashes

import (
	"context"
	"errors"
	"testing"

	"github.com/keyactor/keyactor/messages"
)

// The record then has the owner's own token, and is halted all the same.
func TestATakeoverThatLapsedBeforeItsAnswerRunsNothing(t *testing.T) {
	t.Parallel()
	for _, b := range []backend{onSQLite, onPgx} {
		inParallel(t, func(t *testing.T) {
			s := stage(t, plan{Backend: b, Job: resuming, Kind: plain, At: afterTakeover}, frozen)
			s.await(messages.StateHalted)
			equal(t, "the owner's answer", s.thaw(), halted)
			s.retry()
			s.wantCharges(successor)
			s.wantCompleted(successor, successor)
		}, b)
	}
}

// A Repeatable step is not on record until it has finished.
func TestAFailureDoesNotHideAStepThatDiedWithItsProcess(t *testing.T) {
	t.Parallel()
	s := stage(t, plan{Backend: onSQLite, Job: doing, Kind: repeatable, At: afterEffect}, killed)
	for range 2 {
		answer := answerOf(s.do(s.ctx, func(ctx context.Context) (string, error) {
			_, err := s.plainStep(ctx, reserve)
			return "", errors.Join(err, errOwn)
		}))
		equal(t, "the answer of work that fails before the charge", answer, halted)
	}
	s.FailsLate = true
	equal(t, "the answer of work that fails after it", answerOf(s.do(s.ctx, s.checkout)), "error: "+errOwn.Error())
	equal(t, "the state", must(s.tracker.Lookup(s.ctx, orderID)).State, messages.StateFailed)
}

func TestAFailureCountsAfterAPersonHasResolvedTheLastStep(t *testing.T) {
	t.Parallel()
	s := stage(t, plan{Backend: onSQLite, Job: doing, Kind: plain, At: afterEffect}, killed)
	s.wantDoubt()
	s.tellWhatHappened()
	s.FailsLate = true
	equal(t, "the answer", answerOf(s.do(s.ctx, s.checkout)), "error: "+errOwn.Error())
}

func TestAReplacedOwnersCallerIsNotToldOfAFailure(t *testing.T) {
	t.Parallel()
	s := stage(t, plan{Backend: onSQLite, Job: doing, Kind: plain, At: afterRecord, FailsLate: true}, frozen)
	s.retry()
	equal(t, "the owner's answer", s.thaw(), conflict)
	s.wantCompleted(owner, successor)
}
