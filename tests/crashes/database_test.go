//go:build unix

package crashes

import (
	"bytes"
	"context"
	"database/sql"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/store/sqlite"
)

// backend is a store, and the driver of the application's transactions.
type backend string

const (
	onSQLite backend = "SQLite"
	onPgx    backend = "PostgreSQL"
	onSQL    backend = "PostgreSQL with sql.DB"
)

type realStore interface {
	store.Store
	store.Holder
	store.Receipts
	Close() error
}

// A database is a real store and a real transactor, which report the boundaries that they pass.
type database struct {
	realStore
	transactor store.Transactor[execute]
	// app is for the test's own queries.
	app       *sql.DB
	closePool func()

	onBoundary func(boundary)
	at         boundary
	reached    atomic.Bool
	// starting is true if the next Hold is the record of the charge's start.
	starting atomic.Bool
	// background is held by the writes that no request waits for.
	background sync.RWMutex
}

func open(p plan, onBoundary func(boundary)) *database {
	ctx, d := context.Background(), &database{at: p.At, onBoundary: onBoundary, closePool: func() {}}
	if p.Backend == onSQLite {
		s := must(sqlite.Open(ctx, p.Location, sqlite.Options{}))
		d.realStore, d.app = s, must(sql.Open("sqlite", "file:"+p.Location+"?_pragma=busy_timeout(60000)"))
		d.transactor = watched[*sql.Tx]{d, s.SQL(d.app), executeSQL}
		return d
	}
	s, config := must(postgres.Open(ctx, p.Location, postgres.Options{})), d.poolConfig(p)
	d.realStore, d.app = s, stdlib.OpenDB(*config.ConnConfig)
	d.transactor = watched[*sql.Tx]{d, s.SQL(d.app), executeSQL}
	if p.Backend == onPgx {
		pool := must(pgxpool.NewWithConfig(ctx, config))
		d.transactor, d.closePool = watched[pgx.Tx]{d, s.Pgx(pool), executePgx}, pool.Close
	}
	return d
}

func (d *database) poolConfig(p plan) *pgxpool.Config {
	// Without TLS, a connection can see its COMMIT.
	config := must(pgxpool.ParseConfig(pgtest.With(pgtest.With(p.Location, "schema", ""), "sslmode", "disable")))
	settings, dial := config.ConnConfig.RuntimeParams, config.ConnConfig.DialFunc
	settings["search_path"] = pgtest.Schema(p.Location)
	idleLimit := longLease
	if p.ShortIdleLimit {
		idleLimit = p.Pace
	}
	settings["idle_in_transaction_session_timeout"] = strconv.FormatInt(idleLimit.Milliseconds(), 10)
	config.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return watchedConn{conn, d}, nil
	}
	return config
}

func (d *database) close() {
	d.closePool()
	must(0, d.app.Close())
	must(0, d.Close())
}

// reach first waits for renewals, since a process that is frozen in one would keep SQLite's write lock.
func (d *database) reach(b boundary) {
	if b == d.at {
		d.background.Lock()
		defer d.background.Unlock()
		d.reachInTransaction(b)
	}
}

// reachInTransaction cannot wait for renewals, which may be waiting for the transaction.
func (d *database) reachInTransaction(b boundary) {
	if b == d.at && !d.reached.Swap(true) {
		d.onBoundary(b)
	}
}

func (d *database) Renew(ctx context.Context, name string, claims []store.Held, lease time.Duration) error {
	d.background.RLock()
	defer d.background.RUnlock()
	return d.realStore.Renew(ctx, name, claims, lease)
}

// Delete is how a tracker finds out whether the store takes writes.
func (d *database) Delete(ctx context.Context, what store.Delete) (int, error) {
	d.background.RLock()
	defer d.background.RUnlock()
	return d.realStore.Delete(ctx, what)
}

func (d *database) Hold(ctx context.Context, c store.Claim) (store.Record, error) {
	if d.starting.Swap(false) {
		d.reach(beforeRecord)
		defer d.reach(afterStart)
	}
	record, err := d.realStore.Hold(ctx, c)
	if d.at == afterTakeover && c.Over != "" && c.Over != c.Token {
		// A store repeats a takeover whose answer it has missed.
		d.reach(afterTakeover)
		return d.realStore.Hold(ctx, c)
	}
	return record, err
}

func (d *database) Write(ctx context.Context, w store.Write) (store.Record, error) {
	if w.State == messages.StateCompleted {
		d.reach(beforeOutcome)
		defer d.reach(afterOutcome)
	}
	return d.realStore.Write(ctx, w)
}

// execute stands for the transaction of any driver.
type execute func(ctx context.Context, statement string, args ...any) error

func executeSQL(tx *sql.Tx) execute {
	return func(ctx context.Context, statement string, args ...any) error {
		_, err := tx.ExecContext(ctx, statement, args...)
		return err
	}
}

func executePgx(tx pgx.Tx) execute {
	return func(ctx context.Context, statement string, args ...any) error {
		_, err := tx.Exec(ctx, statement, args...)
		return err
	}
}

type watched[Tx any] struct {
	database *database
	inner    store.Transactor[Tx]
	wrap     func(Tx) execute
}

func (w watched[Tx]) Serves(ctx context.Context, _ store.Store) error {
	return w.inner.Serves(ctx, w.database.realStore)
}

func (w watched[Tx]) Transact(ctx context.Context, name string, key []byte, work func(context.Context, execute) (store.Content, error)) (store.Record, error) {
	record, err := w.inner.Transact(ctx, name, key, func(ctx context.Context, tx Tx) (store.Content, error) { return work(ctx, w.wrap(tx)) })
	if err == nil {
		w.database.reach(afterCommit)
	}
	return record, err
}

func (w watched[Tx]) TransactStep(ctx context.Context, step store.Step, work func(context.Context, execute) ([]byte, error)) error {
	err := w.inner.TransactStep(ctx, step, func(ctx context.Context, tx Tx) ([]byte, error) { return work(ctx, w.wrap(tx)) })
	if err == nil {
		w.database.reach(afterCommit)
	}
	return err
}

// commitOnWire is the statement that each driver sends.
var commitOnWire = map[backend]string{onPgx: "COMMIT\x00", onSQL: "commit\x00"}

type watchedConn struct {
	net.Conn
	database *database
}

func (c watchedConn) Write(message []byte) (int, error) {
	for _, commit := range commitOnWire {
		if bytes.Contains(message, []byte(commit)) {
			c.database.reachInTransaction(beforeCommit)
		}
	}
	return c.Conn.Write(message)
}
