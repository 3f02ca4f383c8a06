//go:build unix

package crashes

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// reconcile runs Reconcile until the function that it returns is called.
func (s *scene) reconcile() (stop func()) {
	ctx, cancel := context.WithCancel(s.ctx)
	ended := make(chan error, 1)
	go func() { ended <- s.tracker.Reconcile(ctx, s.settle, api.ReconcileOptions{}) }()
	return func() {
		s.t.Helper()
		if cancel(); !errors.Is(<-ended, context.Canceled) {
			s.t.Error("Reconcile ended by itself")
		}
	}
}

// The client never comes back. The owner is interrupted inside settle, and the successor only reconciles.
func TestAnotherProcessFinishesAnInterruptedReconcile(t *testing.T) {
	t.Parallel()
	cases := slices.DeleteFunc(slices.Clone(interruptions), func(i interruption) bool {
		return i.kind != checked || i.at == afterStart || i.at == afterRecord
	})
	for _, b := range []backend{onSQLite, onPgx} {
		for _, i := range cases {
			for _, what := range []mishap{killed, frozen} {
				if what == frozen && i.at != afterEffect {
					continue
				}
				inParallel(t, func(t *testing.T) {
					s := stage(t, plan{Backend: b, Job: reconciling, Kind: i.kind, At: i.at}, what)
					defer s.reconcile()()
					equal(t, "who completed it", s.await(messages.StateCompleted).Node, successor)
					s.wantCharges(i.charges...)
					s.wantCompleted(i.charged(), i.notified())
					if what == frozen {
						i.wantNothingRecordedOnThaw(s, canceled)
					}
				}, b, what, i.at)
			}
		}
	}
}

func TestReconcileLeavesADoubtFromAKillToAPerson(t *testing.T) {
	t.Parallel()
	for _, b := range []backend{onSQLite, onPgx} {
		inParallel(t, func(t *testing.T) {
			s := stage(t, plan{Backend: b, Job: reconciling, Kind: plain, At: afterEffect}, killed)
			stop := s.reconcile()
			s.eventually("it has been tried", func() bool { stats := s.tracker.Stats(); return stats.Resumes > 0 && stats.Running == 0 })
			stop()
			s.wantDoubt()
			s.tellWhatHappened()
			defer s.reconcile()()
			s.await(messages.StateCompleted)
			s.wantCharges(owner)
			s.wantCompleted(owner, successor)
		}, b)
	}
}
