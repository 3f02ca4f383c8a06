package postgres

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/internal/sqlstore"
	"github.com/keyactor/keyactor/store"
)

// Options adjusts [Open] and [New]. The zero value works.
type Options struct {
	// Schema holds the tables. Default: the URL's parameter "schema", or else
	// "keyactor". Stores in different schemas share nothing.
	Schema string
	// MustExist creates and migrates nothing, for teams that run [MigrationSQL]
	// themselves. An outdated schema is then an error, and a missing one is an
	// error that matches [io/fs.ErrNotExist].
	MustExist bool
	// PollOnly finds other replicas' changes by polling, and opens no connection
	// to LISTEN. Behind PgBouncer the store does so by itself.
	PollOnly bool
}

// Store is a [store.Store] in one PostgreSQL schema, and also a [store.Sampler].
// Those interfaces document its other methods. It is safe for concurrent use.
type Store struct {
	*engine
	db    *database
	close func()
}

type engine = sqlstore.Store

var (
	_ store.Store   = (*Store)(nil)
	_ store.Sampler = (*Store)(nil)
)

// lanes is how many batches are with the server at once. More would hide more of
// a commit's wait, but make the batches smaller.
const lanes = 2

// Open connects to a postgres:// or postgresql:// URL and brings the schema up to
// date. The URL takes the parameters of [pgxpool.ParseConfig], and "schema". The
// store holds at most pool_max_conns connections, 8 by default, and one more to
// listen. The context bounds only the opening.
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
	s, err := start(ctx, pool, opts, pool.Close)
	if err != nil {
		pool.Close()
	}
	return s, err
}

// New is [Open] on the application's own pool, which Close leaves open. The store
// borrows a connection for one exchange at a time. The one that listens is taken
// out of the pool, and does not count against its limit.
func New(ctx context.Context, pool *pgxpool.Pool, opts Options) (*Store, error) {
	if pool == nil {
		return nil, errors.New("postgres: the pool is nil")
	}
	return start(ctx, pool, opts, func() {})
}

func start(ctx context.Context, pool *pgxpool.Pool, opts Options, closePool func()) (*Store, error) {
	schema, err := newSchema(opts.Schema)
	if err != nil {
		return nil, err
	}
	life, end := context.WithCancel(context.Background())
	db := newDatabase(life, pool, schema)
	if err := db.prepare(ctx, migrations, opts); err != nil {
		end()
		return nil, db.Explain(err)
	}
	news := new(sqlstore.Signal)
	var watcher sync.WaitGroup
	watcher.Go(func() { db.watch(news, opts) })
	// The watcher raises the news whenever the log should be read, so Poll is only a net.
	running, stop := sqlstore.Start(db, sqlstore.Config{Lanes: lanes, Poll: time.Second, News: news})
	return &Store{engine: running, db: db, close: sync.OnceFunc(func() {
		stop()
		end()
		watcher.Wait()
		closePool()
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

// database is the sqlstore.Backend.
type database struct {
	life     context.Context
	pool     *pgxpool.Pool
	maxConns int
	schema   schema
	label    string
	// readSQL and writeSQL are the statements of the hot paths.
	readSQL, writeSQL string
	// exactSample is the most rows of a name that Sample counts one by one.
	exactSample int64
}

func newDatabase(life context.Context, pool *pgxpool.Pool, schema schema) *database {
	config := pool.Config()
	server := config.ConnConfig
	return &database{
		life: life, pool: pool, maxConns: int(config.MaxConns), schema: schema,
		label:   fmt.Sprintf("postgres://%s/%s?schema=%s", net.JoinHostPort(server.Host, strconv.Itoa(int(server.Port))), server.Database, schema),
		readSQL: schema.fill(readRows), writeSQL: schema.fill(writeRows), exactSample: exactSample,
	}
}
