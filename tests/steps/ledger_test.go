package steps

import (
	"context"
	"database/sql"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/store/sqlite"
)

// ledger is a process with a table of the application's, whatever its type of transaction.
type ledger struct {
	*process
	db       *sql.DB
	transact func(ctx context.Context, t *api.Tracker[string], fingerprint string, then work) (api.Outcome[string], error)
	txStep   func(name string, then work) work
}

// inserts makes each transaction add a row before it does anything else.
func inserts[Tx any](l *ledger, db store.Transactor[Tx], exec func(context.Context, Tx, string) error) {
	after := func(then work) func(context.Context, Tx) (string, error) {
		return func(ctx context.Context, tx Tx) (string, error) {
			if err := exec(ctx, tx, "INSERT INTO entries VALUES (1)"); err != nil {
				return "", err
			}
			return then(ctx)
		}
	}
	l.transact = func(ctx context.Context, t *api.Tracker[string], fingerprint string, then work) (api.Outcome[string], error) {
		return api.Transact(ctx, t, db, id, fingerprint, after(then))
	}
	l.txStep = func(name string, then work) work {
		return func(ctx context.Context) (string, error) { return api.TxStep(ctx, db, name, after(then)) }
	}
}

func execSQL(ctx context.Context, tx *sql.Tx, statement string) error {
	_, err := tx.ExecContext(ctx, statement)
	return err
}

func execPgx(ctx context.Context, tx pgx.Tx, statement string) error {
	_, err := tx.Exec(ctx, statement)
	return err
}

func (r *rig) ledger(nativePgx bool) *ledger {
	opened := r.open()
	l := &ledger{process: r.start(options{Resumable: true, Store: opened})}
	switch s := opened.(type) {
	case *sqlite.Store:
		l.db = must(sql.Open("sqlite", r.location+"?_pragma=busy_timeout(60000)"))
		inserts(l, s.SQL(l.db), execSQL)
	case *postgres.Store:
		pool := must(pgxpool.New(r.Context(), pgtest.With(pgtest.With(r.location, "schema", ""), "search_path", pgtest.Schema(r.location))))
		r.Cleanup(pool.Close)
		if l.db = stdlib.OpenDBFromPool(pool); nativePgx {
			inserts(l, s.Pgx(pool), execPgx)
		} else {
			inserts(l, s.SQL(l.db), execSQL)
		}
	}
	r.Cleanup(func() { _ = l.db.Close() })
	must(l.db.ExecContext(r.Context(), "CREATE TABLE IF NOT EXISTS entries (n integer)"))
	return l
}

// withEachTransactor gives the test a way to start processes on one database.
func withEachTransactor(t *testing.T, test func(r *rig, start func() *ledger)) {
	with := func(nativePgx bool) func(*rig) {
		return func(r *rig) { test(r, func() *ledger { return r.ledger(nativePgx) }) }
	}
	t.Run("sql", func(t *testing.T) { onStores(t, with(false)) })
	t.Run("pgx", func(t *testing.T) { onPostgres(t, with(true)) })
}

func (l *ledger) commit(then work) (api.Outcome[string], error) {
	return l.transact(l.r.Context(), l.Tracker, fingerprint, then)
}

func (l *ledger) hasRows(want int) {
	l.r.Helper()
	var got int
	l.r.ok(l.db.QueryRowContext(l.r.Context(), "SELECT count(*) FROM entries").Scan(&got))
	l.r.equal("the rows", got, want)
}
