package sqlite

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/keyactor/keyactor/internal/sqlstore"
	"github.com/keyactor/keyactor/store"
)

// Options adjusts [Open]. The zero value works.
type Options struct {
	// MustExist creates and migrates nothing. An outdated schema is then an error,
	// and a missing file or schema is an error that matches [fs.ErrNotExist].
	MustExist bool
}

// Store is a [store.Store] on one SQLite file, and also a [store.Sampler]. Those
// interfaces document its other methods. It is safe for concurrent use.
type Store struct {
	*engine
	db    *database
	close func() error
}

type engine = sqlstore.Store

var (
	_ store.Store   = (*Store)(nil)
	_ store.Sampler = (*Store)(nil)
)

const (
	readers = 4
	// pollInterval is how soon a change by another process is seen.
	pollInterval = 25 * time.Millisecond
)

// Open opens the file at path, creating it, private to its owner, where it is
// missing. It puts the database into WAL mode and brings keyactor's tables up to
// date. The path is a file's name, never a URI. The context bounds only the
// opening, which waits while another process holds the file locked.
func Open(ctx context.Context, path string, opts Options) (*Store, error) {
	if path == "" || path == ":memory:" {
		return nil, errors.New("sqlite: the path must name a file")
	}
	if sqlstore.IsConnectionString(path) {
		return nil, errors.New("sqlite: the path must name a file, and is a URL or a connection string; PostgreSQL takes a URL that begins with postgres://")
	}
	db := &database{label: "sqlite:" + path}
	if err := db.open(ctx, path, opts); err != nil {
		return nil, db.Explain(err)
	}
	running, stop := sqlstore.Start(db, sqlstore.Config{Lanes: 1, Poll: pollInterval, News: new(sqlstore.Signal)})
	return &Store{engine: running, db: db, close: sync.OnceValue(func() error {
		stop()
		if err := db.close(); err != nil {
			return db.Explain(err)
		}
		return nil
	})}, nil
}

// Close ends the calls in progress and closes the file. Close the caches and
// trackers that use the store first. Calling it again does nothing.
func (s *Store) Close() error { return s.close() }

// String returns "sqlite:" and the path.
func (s *Store) String() string { return s.db.label }

// database is the sqlstore.Backend.
type database struct {
	label           string
	writer, readers *pool
}

func (db *database) open(ctx context.Context, path string, opts Options) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	if err := ensureFile(path, opts); err != nil {
		return err
	}
	db.writer, db.readers = newPool(path, 1), newPool(path, readers)
	if err := db.writer.use(ctx, func(c *conn) error { return c.prepareFile(migrations, opts) }); err != nil {
		return errors.Join(err, db.close())
	}
	return nil
}

func (db *database) close() error { return errors.Join(db.readers.close(), db.writer.close()) }

// creating keeps this process from opening a file while it is being created:
// closing any descriptor of a file drops all of the process's locks on it.
var creating sync.Mutex

// ensureFile creates the file itself, since SQLite would let others read it.
// SQLite gives its side files the same permissions.
func ensureFile(path string, opts Options) error {
	creating.Lock()
	defer creating.Unlock()
	info, err := os.Stat(path)
	switch {
	case err == nil && !info.Mode().IsRegular():
		return errors.New("the path is a folder or a device, not a file")
	case !errors.Is(err, fs.ErrNotExist):
		return err
	case opts.MustExist:
		return fs.ErrNotExist
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return fmt.Errorf("cannot create the file; its folder must exist and be writable: %w", err)
	}
	return file.Close()
}
