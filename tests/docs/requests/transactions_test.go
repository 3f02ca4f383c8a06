package requests

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
)

var _ = func(ctx context.Context, rt *api.Runtime, records *postgres.Store, pool *pgxpool.Pool, id, fingerprint, item string) error {
	orders, err := api.NewTracker(rt, "orders", api.TrackerOptions[int64]{Store: records})
	if err != nil {
		return err
	}
	db := records.Pgx(pool) // Make it once, from your own *pgxpool.Pool.

	outcome, err := api.Transact(ctx, orders, db, id, fingerprint, func(ctx context.Context, tx pgx.Tx) (int64, error) {
		var orderID int64
		err := tx.QueryRow(ctx, "INSERT INTO orders (item) VALUES ($1) RETURNING id", item).Scan(&orderID)
		return orderID, err
	})
	return use(outcome, err)
}

var _ = func(ctx context.Context, db store.Transactor[pgx.Tx], item string) error {
	reserved, err := api.TxStep(ctx, db, "reserve", func(ctx context.Context, tx pgx.Tx) (bool, error) {
		tag, err := tx.Exec(ctx, "UPDATE stock SET count = count - 1 WHERE item = $1 AND count > 0", item)
		return tag.RowsAffected() == 1, err // Sold out is a value.
	})
	return use(reserved, err)
}
