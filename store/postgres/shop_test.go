package postgres

import (
	"context"
	"crypto/rand"
	"database/sql"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// handle is the Tx of any driver, so that one test serves them all.
type handle struct {
	exec             func(sql string) error
	commit, rollback func() error
	// commitText is what the driver sends to commit.
	commitText string
}

// adapted is a transactor whose work gets a handle.
type adapted[Tx any] struct {
	store.Transactor[Tx]
	adapt func(context.Context, Tx) handle
}

func (a adapted[Tx]) Transact(ctx context.Context, name string, key []byte, work func(context.Context, handle) (store.Content, error)) (store.Record, error) {
	return a.Transactor.Transact(ctx, name, key, func(ctx context.Context, tx Tx) (store.Content, error) { return work(ctx, a.adapt(ctx, tx)) })
}

func (a adapted[Tx]) TransactStep(ctx context.Context, step store.Step, work func(context.Context, handle) ([]byte, error)) error {
	return a.Transactor.TransactStep(ctx, step, func(ctx context.Context, tx Tx) ([]byte, error) { return work(ctx, a.adapt(ctx, tx)) })
}

// A driver makes a transactor whose transactions go to the URL.
type driver func(t *testing.T, s *Store, url string) store.Transactor[handle]

func poolAt(t *testing.T, url string) *pgxpool.Pool {
	t.Helper()
	pool, err := pgxpool.New(t.Context(), pgtest.With(url, "schema", ""))
	must(t, err)
	t.Cleanup(pool.Close)
	return pool
}

func withPgx(t *testing.T, s *Store, url string) store.Transactor[handle] {
	return adapted[pgx.Tx]{s.Pgx(poolAt(t, url)), func(ctx context.Context, tx pgx.Tx) handle {
		return handle{
			exec:       func(sql string) error { _, err := tx.Exec(ctx, sql); return err },
			commit:     func() error { return tx.Commit(ctx) },
			rollback:   func() error { return tx.Rollback(ctx) },
			commitText: "COMMIT\x00",
		}
	}}
}

func withStdlib(t *testing.T, s *Store, url string) store.Transactor[handle] {
	config, err := pgx.ParseConfig(pgtest.With(url, "schema", ""))
	must(t, err)
	return withDB(t, s, stdlib.OpenDB(*config))
}

func withDB(t *testing.T, s *Store, db *sql.DB) store.Transactor[handle] {
	db.SetMaxOpenConns(4)
	t.Cleanup(func() { must(t, db.Close()) })
	return adapted[*sql.Tx]{s.SQL(db), func(ctx context.Context, tx *sql.Tx) handle {
		return handle{func(sql string) error { _, err := tx.ExecContext(ctx, sql); return err }, tx.Commit, tx.Rollback, "commit\x00"}
	}}
}

var drivers = map[string]driver{"pgx": withPgx, "sql": withStdlib}

func eachDriver(t *testing.T, test func(*testing.T, driver)) {
	for name, d := range drivers {
		t.Run(name, func(t *testing.T) { test(t, d) })
	}
}

// eachIsolation gives the test a new URL whose transactions have that level by default.
func eachIsolation(t *testing.T, test func(t *testing.T, url string)) {
	for _, level := range []string{"read committed", "repeatable read", "serializable"} {
		t.Run(level, func(t *testing.T) { test(t, pgtest.With(pgtest.URL(t), "default_transaction_isolation", level)) })
	}
}

// A shop is a store with a table of orders beside it.
type shop struct {
	*Store
	t    *testing.T
	url  string
	conn *pgx.Conn
}

func newShop(t *testing.T, url string) *shop {
	t.Helper()
	s := &shop{open(t, url, Options{}), t, url, pgtest.Connect(t, url)}
	exec(t, s.conn, s.db.schema.fill("CREATE TABLE IF NOT EXISTS {schema}.orders (id text)"))
	return s
}

func (s *shop) insert(tx handle, id string) error {
	return tx.exec(s.db.schema.fill("INSERT INTO {schema}.orders VALUES ('" + id + "')"))
}

// order is work that inserts an order, and then calls then, unless that is nil.
func (s *shop) order(id string, then func(handle) error) func(context.Context, handle) (store.Content, error) {
	return func(_ context.Context, tx handle) (store.Content, error) {
		err := s.insert(tx, id)
		if err == nil && then != nil {
			err = then(tx)
		}
		return requestOf(id, rand.Text(), messages.StateCompleted), err
	}
}

func (s *shop) transact(db store.Transactor[handle], id string, then func(handle) error) (store.Record, error) {
	return db.Transact(s.t.Context(), "orders", []byte(id), s.order(id, then))
}

// step is transact for a step, whose result is its label.
func (s *shop) step(db store.Transactor[handle], step store.Step, then func(handle) error) error {
	return db.TransactStep(s.t.Context(), step, func(ctx context.Context, tx handle) ([]byte, error) {
		_, err := s.order(string(step.Key), then)(ctx, tx)
		return []byte(step.Label), err
	})
}

// hold claims a resumable request, and returns a step of it.
func (s *shop) hold(id string) store.Step {
	s.t.Helper()
	content := requestOf(id, "first", messages.StateProcessing)
	content.Resumable = true
	_, err := s.Hold(s.t.Context(), store.Claim{Content: content, Lease: time.Hour})
	must(s.t, err)
	return store.Step{Name: "orders", Key: []byte(id), Token: "first", Label: "reserve"}
}

func (s *shop) get(id string) store.Record {
	s.t.Helper()
	rec, err := s.Get(s.t.Context(), "orders", []byte(id))
	must(s.t, err)
	return rec
}

func (s *shop) wantOrders(id string, want int) {
	s.t.Helper()
	if n := count(s.t, s.conn, s.db.schema.fill("SELECT count(*) FROM {schema}.orders WHERE id = $1"), id); n != want {
		s.t.Errorf("order %s was made %d times, want %d", id, n, want)
	}
}

// wantNothing checks that neither the order nor its record was committed.
func (s *shop) wantNothing(id string) {
	s.t.Helper()
	if s.wantOrders(id, 0); s.get(id).State != messages.StateUnknown {
		s.t.Errorf("order %s has a record", id)
	}
}

// wantCompletes runs the request, and checks that it counts once.
func (s *shop) wantCompletes(db store.Transactor[handle], id string) {
	s.t.Helper()
	eventually(s.t, "the request completes", func() bool {
		rec, err := s.transact(db, id, nil)
		must(s.t, err)
		return rec.State == messages.StateCompleted
	})
	s.wantOrders(id, 1)
}

func requestOf(id, token string, state messages.State) store.Content {
	return store.Content{Name: "orders", Key: []byte(id), Kind: store.KindRequest, State: state,
		Token: token, Value: []byte("result of " + token), MaxAge: time.Hour}
}
