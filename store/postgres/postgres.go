package postgres

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// Options adjusts [Open] and [New]. The zero value works.
type Options struct {
	// Schema holds the tables. Default: the URL's parameter "schema", or else
	// "keyactor". Stores in different schemas share nothing.
	// The name has at most 63 bytes, and no $.
	Schema string
	// MustExist creates and migrates nothing, for teams that run [MigrationSQL]
	// themselves. An outdated schema is then an error, and a missing one is an
	// error that matches [io/fs.ErrNotExist]. One that lacks only what transactions
	// need opens, and those fail until the script has run.
	MustExist bool
	// PollOnly finds other replicas' changes by polling, and opens no connection
	// to LISTEN. Behind PgBouncer the store does so by itself.
	// The store then prepares no statement either.
	PollOnly bool
}

// Store is a [store.Store] in one PostgreSQL schema, and also a [store.Sampler], a
// [store.Holder], a [store.Receipts] and a [store.Copier]. Those interfaces
// document its other methods. It is safe for concurrent use.
type Store struct {
	*engine
	db    *database
	close func()
}

type engine = sqlstore.Store

var (
	_ store.Store    = (*Store)(nil)
	_ store.Sampler  = (*Store)(nil)
	_ store.Holder   = (*Store)(nil)
	_ store.Receipts = (*Store)(nil)
	_ store.Copier   = (*Store)(nil)
)

// lanes is how many batches are with the server at once. More would hide more of
// a commit's wait, but make the batches smaller.
const lanes = 2

// Open connects to a postgres:// or postgresql:// URL and brings the schema up to
// date. The URL takes the parameters of [pgxpool.ParseConfig], and "schema". The
// store holds at most pool_max_conns connections, 8 by default, and one more to
// listen. The context bounds only the opening.
//
// What the URL leaves out comes from the PG* variables and ~/.pgpass. These defaults
// differ from pgx's: connect_timeout is 5 seconds, pool_ping_timeout is 2s, and
// application_name is "keyactor". Within a user name, a password or a parameter, write
// @ as %40, / as %2F and ? as %3F. Errors and logs never have the password.
//
// Open refuses a standby, and a schema from a newer version.
func Open(ctx context.Context, url string, opts Options) (*Store, error) {
	config, schema, err := parseURL(url)
	if err != nil {
		return nil, fmt.Errorf("postgres: %w", err)
	}
	if opts.Schema == "" {
		opts.Schema = schema
	} else if schema != "" && schema != opts.Schema {
		return nil, fmt.Errorf("postgres: Options.Schema is %q, but the URL names the schema %q", opts.Schema, schema)
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("postgres: %w", err)
	}
	return start(ctx, pool, pool, opts)
}

// New is [Open] on the application's own pool, which Close leaves open. The store
// borrows a connection from it for one read at a time.
//
// A lease must be renewed even while that pool is full. So the store writes on up
// to three connections of its own, and listens on one more. They have the pool's
// settings, except that a cancellation ends them at once, and do not count against its limit.
// The store's statements do not pass through the pool's query tracer.
func New(ctx context.Context, pool *pgxpool.Pool, opts Options) (*Store, error) {
	if pool == nil {
		return nil, errors.New("postgres: the pool is nil")
	}
	config := pool.Config()
	config.MaxConns, config.MinConns, config.MinIdleConns = lanes+1, 0, 0
	boundWaits(config)
	own, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("postgres: %w", err)
	}
	return start(ctx, pool, own, opts)
}

// start closes the store's own pool if it fails.
func start(ctx context.Context, pool, own *pgxpool.Pool, opts Options) (*Store, error) {
	schema, err := newSchema(opts.Schema)
	if err != nil {
		own.Close()
		return nil, err
	}
	life, end := context.WithCancel(context.Background())
	db := newDatabase(life, pool, own, schema, opts)
	if err := db.own.open(ctx, opts); err != nil {
		end()
		own.Close()
		return nil, db.Explain(err)
	}
	news := new(sqlstore.Signal)
	var watcher sync.WaitGroup
	watcher.Go(func() { db.own.watch(news, opts) })
	// The watcher raises the news whenever the log should be read, so Poll is only a net.
	running, stop := sqlstore.Start(db, sqlstore.Config{Lanes: lanes, Interruptible: true, Poll: time.Second, News: news})
	return &Store{engine: running, db: db, close: sync.OnceFunc(func() {
		stop()
		end()
		watcher.Wait()
		own.Close()
	})}, nil
}

// Close ends the calls in progress and closes the store's connections. Close the
// caches and trackers that use the store first. Calling it again does nothing.
func (s *Store) Close() error {
	s.close()
	return nil
}

// String returns the host, the database and the schema, without user or password.
func (s *Store) String() string { return s.db.label }

// database is the sqlstore.Backend: a site, and a pool that leads to it.
type database struct {
	*site
	pool     *pgxpool.Pool
	maxConns int
	// own is the same on connections that the application cannot use up.
	own *database
	// prepares is true for own, unless PollOnly says that there may be a pooler which hides itself.
	prepares bool
	// check follows a query's prelude, to make sure of the table.
	check string
}

// A site is a schema, and what the store knows about it.
type site struct {
	life   context.Context
	schema schema
	label  string
	// These are the statements of the hot paths.
	readSQL, writeSQL, beginSQL, completeSQL string
	guesses                                  guessSQL
	// exactSample is the most rows of a name that Sample counts one by one.
	exactSample             int64
	lookupTime, longestIdle time.Duration
	// strict is set if transactions are above read committed by default.
	strict bool

	// lockedAt is when a query last found a table locked.
	lockedAt atomic.Pointer[time.Time]
	adder    adder
	// table is the ID of keyactor_records, identity that in keyactor_additions, and
	// place the latest answer of keyactor_place. Each is zero until it is known.
	table, identity, place atomic.Int64
}

func newDatabase(life context.Context, pool, own *pgxpool.Pool, schema schema, opts Options) *database {
	server := pool.Config().ConnConfig
	s := &site{
		life: life, schema: schema, exactSample: exactSample, lookupTime: lookupTime, longestIdle: longestIdle,
		label:   fmt.Sprintf("postgres://%s/%s?schema=%s", net.JoinHostPort(server.Host, strconv.Itoa(int(server.Port))), server.Database, schema),
		readSQL: schema.fill(readRows), writeSQL: schema.writeRows(), guesses: schema.guessSQL(),
		beginSQL:    "SELECT " + schema.call("keyactor_begin", 5),
		completeSQL: "SELECT " + schema.call("keyactor_complete", len(completeArgs(0, new(sqlstore.Row)))),
		adder:       adder{mustExist: opts.MustExist, turn: make(chan struct{}, 1)},
	}
	check := " WHERE " + schema.sameTable(1)
	db := &database{site: s, pool: own, maxConns: int(own.Config().MaxConns), check: check, prepares: !opts.PollOnly}
	db.own = db
	return &database{site: s, pool: pool, maxConns: int(pool.Config().MaxConns), check: check, own: db}
}
