package main

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

// receipt is what a payment's retries get too. A refusal is a value, as an error would free the ID.
type receipt struct {
	Payment int64
	Refused bool
}

type wallet struct {
	queries    *Queries
	payments   *api.Tracker[receipt]
	transactor store.Transactor[pgx.Tx]
}

// pay takes money from an account once for each ID. Its two writes commit together with its receipt.
func (w *wallet) pay(ctx context.Context, id, account string, cents int64) (api.Outcome[receipt], error) {
	fingerprint := fmt.Sprintf("%d from %q", cents, account)
	return api.Transact(ctx, w.payments, w.transactor, id, fingerprint, func(ctx context.Context, tx pgx.Tx) (receipt, error) {
		queries := w.queries.WithTx(tx)
		debited, err := queries.Debit(ctx, account, cents)
		if err != nil {
			return receipt{}, err
		} else if debited == 0 {
			return receipt{Refused: true}, nil
		}
		payment, err := queries.CreatePayment(ctx, account, cents)
		return receipt{Payment: payment}, err
	})
}
