package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// Options adjusts [Open] and [New]. The zero value works.
type Options struct {
	// Prefix begins the name of every key and channel that the store uses. Stores
	// with different prefixes share nothing. It has at most 256 bytes, and no control
	// characters. Default: the URL's parameter "prefix", or else "keyactor:".
	Prefix string
	// MustExist refuses a prefix that no store has used, with an error that matches
	// [io/fs.ErrNotExist].
	MustExist bool
	// AcceptDataLoss lets trackers and actors use a server that may evict their
	// records, does not sync each write, or hides its configuration. A request that
	// the server forgets runs again when it is retried.
	AcceptDataLoss bool
}

// Store is a [store.Store] under one prefix, and also a [store.Sampler], a
// [store.Holder], a [store.Receipts], a [store.Copier] and a [store.Forgetful].
// Those interfaces document its other methods. It is safe for concurrent use.
type Store struct {
	*engine
	db    *database
	close func() error
}

type engine = sqlstore.Store

var (
	_ store.Store     = (*Store)(nil)
	_ store.Sampler   = (*Store)(nil)
	_ store.Holder    = (*Store)(nil)
	_ store.Receipts  = (*Store)(nil)
	_ store.Copier    = (*Store)(nil)
	_ store.Forgetful = (*Store)(nil)
)

// lanes is how many batches of writes are with the server at once, and how many of reads.
const lanes = 2

// Open connects to a redis:// or rediss:// URL. The context bounds only the opening.
//
// The URL takes the parameters of [goredis.ParseURL]. With "master_name" it names
// Sentinels, and takes those of [goredis.ParseFailoverURL]. Both also take "prefix",
// and the PEM files "tls_ca", "tls_cert" and "tls_key". The error for a wrong URL or
// option matches [messages.ErrInvalid].
//
// The parameter "read_timeout" bounds one round trip, and is 30 seconds by default.
// Open refuses a read-only replica.
func Open(ctx context.Context, url string, opts Options) (*Store, error) {
	at, err := parseURL(url)
	if err == nil && at.prefix != "" && opts.Prefix != "" && at.prefix != opts.Prefix {
		err = fmt.Errorf("Options.Prefix is %q, but the URL names the prefix %q", opts.Prefix, at.prefix)
	}
	if err != nil {
		return nil, invalid(err)
	}
	opts.Prefix = cmp.Or(opts.Prefix, at.prefix)
	client := at.connect()
	return start(ctx, client, client.Close, at.server, opts)
}

// New is [Open] on the application's own client, which Close leaves open. That
// is a [goredis.Client] for one server, or one from [goredis.NewFailoverClient].
//
// The store sends only pipelines. They have a pool of their own in go-redis, so
// leases are renewed even while the application's commands fill the other. The
// application's pipelines and transactions share it: if those are many or block,
// raise PipelinePoolSize, or use Open. A write that a hook sends twice has an
// unknown outcome, like one whose connection broke.
//
// Raise the client's timeouts for values of many megabytes.
func New(ctx context.Context, client goredis.UniversalClient, opts Options) (*Store, error) {
	single, ok := client.(*goredis.Client)
	switch {
	case client == nil || ok && single == nil:
		return nil, invalid(errors.New("the client is nil"))
	case !ok:
		return nil, invalid(fmt.Errorf("the client is a %T: %w", client, errCluster))
	}
	settings := single.Options()
	server := serverURL(settings.TLSConfig, settings.Addr, settings.DB)
	return start(ctx, single, func() error { return nil }, server, opts)
}

func invalid(err error) error { return fmt.Errorf("redis: %w: %w", messages.ErrInvalid, err) }

// start releases the client if it fails.
func start(ctx context.Context, client *goredis.Client, release func() error, server url.URL, opts Options) (*Store, error) {
	keys, err := newKeyspace(cmp.Or(opts.Prefix, defaultPrefix))
	if err != nil {
		return nil, errors.Join(invalid(err), release())
	}
	query := server.Query()
	query.Set("prefix", keys.prefix)
	server.RawQuery = query.Encode()

	life, end := context.WithCancel(context.Background())
	db := &database{client: client, keys: keys, life: life, label: server.String(), acceptLoss: opts.AcceptDataLoss}
	if err := db.open(ctx, opts.MustExist); err != nil {
		end()
		return nil, errors.Join(db.Explain(err), release())
	}
	news := new(sqlstore.Signal)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		db.watch(news)
	}()
	// The watcher raises the news whenever the log should be read, so Poll is only a net.
	running, stop := sqlstore.Start(db, sqlstore.Config{Lanes: lanes, Interruptible: true, Poll: time.Second, News: news})
	return &Store{engine: running, db: db, close: sync.OnceValue(func() error {
		stop()
		end()
		// go-redis would log the loss of a subscription that outlived its client.
		select {
		case <-watched:
		case <-time.After(unsubscribeTime):
		}
		return db.Explain(release())
	})}, nil
}

// Close ends the calls in progress and closes the store's connections. Close the
// caches and trackers that use the store first. Calling it again does nothing.
func (s *Store) Close() error { return s.close() }

// String returns the host, the database and the prefix, without user or password.
func (s *Store) String() string { return s.db.label }

// database is the sqlstore.Backend.
type database struct {
	client     *goredis.Client
	keys       keyspace
	life       context.Context
	label      string
	acceptLoss bool

	// mark is the latest that was seen. A write under any other is refused, and tried again.
	mark atomic.Pointer[mark]
	// unswept counts the members that entries have added to the index since the last sweep.
	unswept atomic.Int64
	reads   readQueue
}

// Explain implements sqlstore.Backend.
func (db *database) Explain(err error) error {
	switch {
	case err == nil:
		return nil
	case says(err, serverFull):
		return fmt.Errorf("%s: the server has reached its maxmemory: %w", db.label, err)
	case says(err, "WRONGTYPE"):
		return fmt.Errorf("%s: %w: %w", db.label, errForeign, err)
	}
	return fmt.Errorf("%s: %w", db.label, err)
}
