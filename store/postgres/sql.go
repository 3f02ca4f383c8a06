package postgres

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// SQL returns a transactor whose transactions come from db, which must lead to the
// store's database, through a driver such as pgx's. They have its default
// isolation level. The work must not call Commit or Rollback.
//
// It adds four round trips to the work's, BEGIN and COMMIT included. The package's
// documentation has the rest.
func (s *Store) SQL(db *sql.DB) store.Transactor[*sql.Tx] {
	return &transactor[*sql.Tx]{db: s.db, engine: s.engine, connect: func(ctx context.Context) (session[*sql.Tx], error) {
		if db == nil {
			return nil, fmt.Errorf("%w: the *sql.DB is nil", messages.ErrInvalid)
		}
		conn, err := db.Conn(ctx)
		return &sqlSession{conn: conn}, err
	}}
}

type sqlSession struct {
	conn *sql.Conn
	tx   *sql.Tx
	life context.Context
}

func (s *sqlSession) begin(ctx, life context.Context, first statement) (_ int64, err error) {
	if s.tx, err = s.conn.BeginTx(life, nil); err != nil {
		return 0, err
	}
	s.life = life
	return s.run(ctx, first)
}

func (s *sqlSession) handle() *sql.Tx { return s.tx }

func (s *sqlSession) run(ctx context.Context, one statement) (n int64, err error) {
	err = s.tx.QueryRowContext(ctx, one.sql, one.args...).Scan(&n)
	switch {
	case errors.Is(err, sql.ErrTxDone) && s.life.Err() == nil:
		err = errEndedByWork
	case errors.Is(err, sqldriver.ErrBadConn):
		// pgx's driver says this of a busy connection too.
		err = fmt.Errorf("the connection broke, or the work left rows open: %w", err)
	}
	return n, err
}

func (s *sqlSession) commit(context.Context) error { return s.tx.Commit() }

func (s *sqlSession) commitAfter(ctx context.Context, last statement) (int64, error) {
	n, err := s.run(ctx, last)
	if err != nil {
		return 0, err
	}
	return n, s.commit(ctx)
}

// release has no use for errors: the driver drops a connection that cannot roll back.
func (s *sqlSession) release(context.Context) {
	if s.tx != nil {
		_ = s.tx.Rollback()
	}
	_ = s.conn.Close()
}
