package steps

import (
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
)

func TestATransactionCommitsWithItsOutcome(t *testing.T) {
	withEachTransactor(t, func(r *rig, start func() *ledger) {
		l := start()
		first, err := l.transact(api.WithDetails(r.Context(), "tea"), l.Tracker, fingerprint, returns("paid", nil))
		r.ok(err)
		r.equal("the first outcome", first, api.Outcome[string]{Value: "paid", ExpiresAt: first.ExpiresAt})
		again := must(start().commit(r.forbidden))
		r.equal("the replay", again.Value == "paid" && again.Replayed && again.ExpiresAt.Equal(first.ExpiresAt), true)
		l.completes(r.forbidden, "paid")
		r.equal("the details", l.is(messages.StateCompleted).Details, "tea")
		_, err = l.transact(r.Context(), l.Tracker, "another order", r.forbidden)
		r.fails(err, api.ErrMismatch)
		l.hasRows(1)
	})
}

func TestATransactionThatDoesNotFinishLeavesNothing(t *testing.T) {
	withEachTransactor(t, func(r *rig, start func() *ledger) {
		l := start()
		for _, cause := range []error{errRefused, api.Unknown(errRefused)} {
			_, err := l.commit(returns("", cause))
			r.fails(err, errRefused)
		}
		_, err := l.commit(crashes)
		r.fails(err, api.ErrCrashed, "rolled back")

		ctx, leave := context.WithCancel(r.Context())
		defer leave()
		_, err = l.transact(ctx, l.Tracker, fingerprint, func(ctx context.Context) (string, error) {
			leave()
			<-ctx.Done()
			return "paid", nil
		})
		r.fails(err, context.Canceled)
		r.equal("the retry's value", must(l.transact(r.Context(), l.Tracker, "another order", returns("retried", nil))).Value, "retried")
		l.hasRows(1)
		r.equal("the halts", l.Stats().Halts, int64(0))
	})
}

func TestDuplicateTransactionsGetOneResult(t *testing.T) {
	withEachTransactor(t, func(r *rig, start func() *ledger) {
		ledgers := []*ledger{start(), start(), start()}
		var runs, firsts, failures atomic.Int64
		var callers sync.WaitGroup
		for i := range 12 {
			callers.Go(func() {
				// The first run fails, so that a waiting duplicate must take its place.
				outcome, err := ledgers[i%3].commit(func(context.Context) (string, error) {
					if runs.Add(1) == 1 {
						return "", errRefused
					}
					return "paid", nil
				})
				switch {
				case errors.Is(err, errRefused):
					failures.Add(1)
				case err != nil || outcome.Value != "paid":
					r.Errorf("got %+v, %v", outcome, err)
				case !outcome.Replayed:
					firsts.Add(1)
				}
			})
		}
		callers.Wait()
		// The caller whose run failed gets the other's result, if that is there by then.
		r.equal("runs, first outcomes, and at most one failure", []any{runs.Load(), firsts.Load(), failures.Load() <= 1}, []any{int64(2), int64(1), true})
		ledgers[0].hasRows(1)
	})
}

func TestATransactionDoesNotTakeOverAHaltedRequest(t *testing.T) {
	withEachTransactor(t, func(r *rig, start func() *ledger) {
		l := start()
		l.halts(inOrder(r.acts("charge", once), crashes))
		_, err := l.commit(r.forbidden)
		r.fails(err, api.ErrHalted)
		l.hasRows(0)
	})
}

func TestAStepInATransactionCommitsOnce(t *testing.T) {
	withEachTransactor(t, func(r *rig, start func() *ledger) {
		l, other := start(), start()
		l.halts(swallowing(l.txStep("reserve", returns("", errTimeout))), errTimeout.Error())
		l.halts(l.txStep("reserve", crashes))
		l.hasSteps("reserve: pending")
		l.hasRows(0)
		l.halts(inOrder(l.txStep("reserve", returns("reserved", nil)), func(ctx context.Context) (string, error) {
			other.hasSteps("reserve: finished")
			return crashes(ctx)
		}))
		r.ok(other.Release(r.Context(), id))
		other.completes(inOrder(other.txStep("reserve", r.forbidden), r.acts("charge", once)), "reserved charge1")
		l.hasRows(1)
	})
}

func TestAStepThatRolledBackLetsTheIDBeFreed(t *testing.T) {
	withEachTransactor(t, func(r *rig, start func() *ledger) {
		l := start()
		_, err := l.do(inOrder(swallowing(l.txStep("reserve", returns("", errTimeout))), returns("", api.Retryable(errRefused))))
		r.fails(err, errRefused)
		l.is(messages.StateUnknown)
		l.hasRows(0)
	})
}

func TestATransactorForAnotherDatabaseIsRefused(t *testing.T) {
	withEachTransactor(t, func(r *rig, start func() *ledger) {
		l := start()
		for _, location := range []string{"", filepath.Join(r.TempDir(), "other.db")} {
			p := (&rig{T: r.T, location: location}).start(resumable)
			_, err := l.transact(r.Context(), p.Tracker, fingerprint, r.forbidden)
			r.fails(err, api.ErrInvalid)
			_, err = p.do(l.txStep("reserve", r.forbidden))
			r.fails(err, api.ErrInvalid)
		}
		l.hasRows(0)
	})
	onPostgres(t, func(r *rig) {
		elsewhere := (&rig{T: r.T, location: pgtest.URL(r.T)}).ledger(true)
		_, err := r.ledger(true).transact(r.Context(), elsewhere.Tracker, fingerprint, r.forbidden)
		r.fails(err, api.ErrInvalid, "another store")
	})
}
