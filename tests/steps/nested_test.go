package steps

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// payments is a second tracker, for requests that the work of another makes.
func (p *process) payments(s store.Store) *api.Tracker[string] {
	return must(api.NewTracker(p.rt, "payments", options{Store: s}))
}

func TestWorkThatStopsWaitingForAnInnerRequestHalts(t *testing.T) {
	inMemory(t, func(r *rig) {
		p := r.start(options{})
		payments := p.payments(nil)
		p.halts(func(ctx context.Context) (string, error) {
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			outcome, err := payments.Do(ctx, id, fingerprint, func(context.Context) (string, error) {
				time.Sleep(time.Minute)
				return "paid", nil
			})
			return outcome.Value, err
		}, context.DeadlineExceeded.Error())
		r.equal("the inner value", must(payments.Wait(r.Context(), id)).Value, "paid")
	})
}

func TestWorkWhoseInnerRequestWasSettledMeanwhileHalts(t *testing.T) {
	onSQLite(t, func(r *rig) {
		p := r.start(options{})
		s := &faultyStore{Store: r.open()}
		payments, operator := p.payments(s), r.start(options{}).payments(r.open())
		p.halts(func(ctx context.Context) (string, error) {
			outcome, err := payments.Do(ctx, id, fingerprint, func(context.Context) (string, error) {
				return "paid", errors.Join(operator.Halt(r.Context(), id, ""), operator.Resolve(r.Context(), id, "paid"))
			})
			return outcome.Value, err
		}, api.ErrConflict.Error())
	})
}

// unanswered is a transactor that cannot tell what became of its commit.
type unanswered struct{ store.Transactor[struct{}] }

func (unanswered) Serves(context.Context, store.Store) error { return nil }

func (unanswered) Transact(ctx context.Context, _ string, _ []byte, work func(context.Context, struct{}) (store.Content, error)) (store.Record, error) {
	if _, err := work(ctx, struct{}{}); err != nil {
		return store.Record{}, err
	}
	return store.Record{}, errOutage
}

func TestWorkHaltsIfAnInnerTransactionMayHaveCommitted(t *testing.T) {
	transacting := func(p *process, result error) work {
		payments := p.payments(p.store)
		return func(ctx context.Context) (string, error) {
			outcome, err := api.Transact(ctx, payments, unanswered{}, id, fingerprint, func(context.Context, struct{}) (string, error) { return "paid", result })
			return outcome.Value, err
		}
	}
	onSQLite(t, func(r *rig) {
		p := r.start(options{})
		p.halts(transacting(p, nil), errOutage.Error())
	})
	onSQLite(t, func(r *rig) {
		p := r.start(options{})
		_, err := p.do(transacting(p, errRefused))
		r.fails(err, errRefused)
		p.is(messages.StateFailed)
	})
}
