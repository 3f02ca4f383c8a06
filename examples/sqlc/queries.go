package main

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// This file is written by hand, in the shape that sqlc generates for pgx. It knows nothing of keyactor.

// DBTX is a pool, a connection or a transaction.
type DBTX interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// Queries has a method for each query.
type Queries struct{ db DBTX }

// New returns queries that run on db.
func New(db DBTX) *Queries { return &Queries{db} }

// WithTx returns queries that run in tx.
func (*Queries) WithTx(tx pgx.Tx) *Queries { return &Queries{tx} }

// Debit changes no row if the account is missing or has too little.
func (q *Queries) Debit(ctx context.Context, account string, cents int64) (rows int64, err error) {
	tag, err := q.db.Exec(ctx, "UPDATE accounts SET cents = cents - $2 WHERE name = $1 AND cents >= $2", account, cents)
	return tag.RowsAffected(), err
}

// CreatePayment returns the new row's ID.
func (q *Queries) CreatePayment(ctx context.Context, account string, cents int64) (id int64, err error) {
	err = q.db.QueryRow(ctx, "INSERT INTO payments (account, cents) VALUES ($1, $2) RETURNING id", account, cents).Scan(&id)
	return id, err
}
