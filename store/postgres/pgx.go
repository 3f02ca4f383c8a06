package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Pgx returns a transactor whose transactions come from the pool, which must lead
// to the store's database. They have the pool's default isolation level. The
// Commit and Rollback of the Tx that the work gets only return an error.
//
// It adds two round trips to the work's, BEGIN and COMMIT included. It prepares its
// statements if the pool prepares yours. The package's documentation has the rest.
func (s *Store) Pgx(pool *pgxpool.Pool) store.Transactor[pgx.Tx] {
	// A pool that prepares the application's queries is not behind a pooler that forbids it.
	var prepareAs func(sql string) string
	if pool != nil && pool.Config().ConnConfig.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
		// pgx makes up a name for a statement that is given its own text as one.
		prepareAs = func(sql string) string { return sql }
	}
	return &transactor[pgx.Tx]{db: s.db, engine: s.engine, connect: func(ctx context.Context) (session[pgx.Tx], error) {
		if pool == nil {
			return nil, fmt.Errorf("%w: the pool is nil", messages.ErrInvalid)
		}
		conn, err := pool.Acquire(ctx)
		return &pgxSession{conn: conn, prepareAs: prepareAs}, err
	}}
}

// pgxSession sends BEGIN and COMMIT along with its own statements, which saves two
// round trips. pgx makes a Tx only by sending something, so each connection keeps
// a pair that was made with an empty query.
type pgxSession struct {
	conn      *pgxpool.Conn
	prepareAs func(sql string) string
	pair      *txPair
	tx        workTx
}

type txPair struct{ open, closed pgx.Tx }

const pairKey = "keyactor.tx"

func pairOf(ctx context.Context, conn *pgx.Conn) (_ *txPair, err error) {
	kept := conn.PgConn().CustomData()
	if pair, ok := kept[pairKey].(*txPair); ok {
		return pair, nil
	}
	pair, empty := new(txPair), pgx.TxOptions{BeginQuery: ";", CommitQuery: ";"}
	if pair.open, err = conn.BeginTx(ctx, empty); err != nil {
		return nil, err
	}
	if pair.closed, err = conn.BeginTx(ctx, empty); err != nil {
		return nil, err
	}
	if err = pair.closed.Commit(ctx); err != nil {
		return nil, err
	}
	kept[pairKey] = pair
	return pair, nil
}

// workTx is the Tx that the work gets.
type workTx struct {
	pgx.Tx
	// lent is set once the work has something that refers to the inner Tx.
	lent bool
	// ended is set once the work has tried to end the transaction.
	ended bool
}

func (tx *workTx) Commit(context.Context) error {
	tx.ended = true
	return errEndedByWork
}

func (tx *workTx) Rollback(ctx context.Context) error { return tx.Commit(ctx) }

func (tx *workTx) Begin(ctx context.Context) (pgx.Tx, error) {
	tx.lent = true
	return tx.Tx.Begin(ctx)
}

func (tx *workTx) LargeObjects() pgx.LargeObjects {
	tx.lent = true
	return tx.Tx.LargeObjects()
}

func (s *pgxSession) begin(ctx, _ context.Context, first statement) (_ int64, err error) {
	if s.pair, err = pairOf(ctx, s.conn.Conn()); err != nil {
		return 0, err
	}
	s.tx.Tx = s.pair.open
	return s.send(ctx, statement{sql: "BEGIN"}, first)
}

func (s *pgxSession) handle() pgx.Tx { return &s.tx }

func (s *pgxSession) run(ctx context.Context, one statement) (int64, error) { return s.send(ctx, one) }

func (s *pgxSession) commit(ctx context.Context) error {
	_, err := s.send(ctx, statement{sql: "COMMIT"})
	return err
}

func (s *pgxSession) commitAfter(ctx context.Context, last statement) (int64, error) {
	return s.send(ctx, last, statement{sql: "COMMIT"})
}

func (s *pgxSession) send(ctx context.Context, statements ...statement) (n int64, err error) {
	switch {
	case s.tx.ended:
		return 0, errEndedByWork
	case s.conn.Conn().PgConn().IsBusy():
		return 0, errors.New("the work left rows or a batch open")
	}
	err = send(ctx, s.conn.Conn(), s.prepareAs, statements, func(_ int, row *fields) { n = row.number() })
	return n, err
}

func (s *pgxSession) release(ctx context.Context) {
	defer s.conn.Release()
	session := s.conn.Conn().PgConn()
	if s.pair != nil {
		s.tx.Tx = s.pair.closed
	}
	if session.TxStatus() != 'I' {
		_ = session.Exec(ctx, "ROLLBACK").Close() // If it fails, closing the connection rolls back.
	}
	if s.tx.lent {
		_ = s.pair.open.Commit(ctx) // It counts as closed even if this fails.
		delete(session.CustomData(), pairKey)
	}
	if session.IsClosed() || session.IsBusy() || session.TxStatus() != 'I' {
		hangUp(s.conn.Hijack())
	}
}
