package tracker

import (
	"context"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/internal/loan"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// RunTxStep is RunStep for a step whose writes commit with its receipt. It sets s.Run.
func RunTxStep[Tx any](ctx context.Context, db store.Transactor[Tx], s *Step, run func(context.Context, Tx) ([]byte, error)) error {
	ctx, leave := loan.Join(ctx)
	defer leave()
	if outer := scopeOf(ctx); outer != nil && s.Invalid == nil {
		a := outer.attempt
		s.Invalid = checkTransactor(ctx, db, a.table)
		s.Run = func(ctx context.Context) ([]byte, error) { return commitStep(ctx, a, db, s.Name, run) }
	}
	return RunStep(ctx, s)
}

func checkTransactor[Tx any](ctx context.Context, db store.Transactor[Tx], table *storeclient.Table) error {
	switch {
	case db == nil:
		return fmt.Errorf("%w: the transactor is nil", messages.ErrInvalid)
	case table == nil:
		return fmt.Errorf("%w: a transaction needs a tracker whose Store is in the same database, and this one has no Store", messages.ErrInvalid)
	}
	err := db.Serves(ctx, table.Store())
	if err != nil && !errors.Is(err, messages.ErrInvalid) {
		return table.Explain(ctx, "transact", err)
	}
	return err
}

// commitStep marks an error as Retryable once it is certain that nothing was committed.
func commitStep[Tx any](ctx context.Context, a *attempt, db store.Transactor[Tx], name string, run func(context.Context, Tx) ([]byte, error)) (result []byte, err error) {
	var refused error
	step := store.Step{Name: a.tracker, Key: []byte(a.id), Token: a.token, Label: name}
	err = db.TransactStep(ctx, step, func(ctx context.Context, tx Tx) ([]byte, error) {
		if result, refused = run(ctx, tx); refused == nil {
			a.mu.Lock()
			defer a.mu.Unlock()
			refused = a.journal.CheckRoom(len(result))
		}
		return result, refused
	})
	switch {
	case err == nil:
		return result, nil
	case refused != nil:
		return nil, mark.Retryable(refused)
	case errors.Is(err, store.ErrConflict):
		return nil, mark.Retryable(errClaimLost)
	}
	err = a.table.Explain(ctx, "transact", err)
	closing := a.table.Receipts(context.WithoutCancel(ctx), a.id, request.Closing)
	switch _, committed, unknown := closing(&request.Step{Name: name, Token: a.token}); {
	case unknown != nil:
		// The next attempt looks again.
		return nil, mark.Unknown(err)
	case committed:
		return result, nil
	}
	return nil, mark.Retryable(err)
}
