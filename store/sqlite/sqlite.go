package sqlite

import (
	"context"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// Options adjusts [Open]. The zero value works.
type Options struct {
	// MustExist creates and migrates nothing. An outdated schema is then an error,
	// and a missing file or schema is an error that matches [fs.ErrNotExist].
	// A file that lacks only additions opens, and refuses the features that need them.
	MustExist bool
}

// Store is a [store.Store] on one SQLite file, and also a [store.Sampler], a
// [store.Holder], a [store.Receipts] and a [store.Copier]. Those interfaces
// document its other methods. It is safe for concurrent use.
type Store struct {
	*engine
	db    *database
	close func() error
}

type engine = sqlstore.Store

var (
	_ store.Store    = (*Store)(nil)
	_ store.Sampler  = (*Store)(nil)
	_ store.Holder   = (*Store)(nil)
	_ store.Receipts = (*Store)(nil)
	_ store.Copier   = (*Store)(nil)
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
//
// A path that looks like a driver's address, such as "file:app.db", is refused unless a
// file has that very name. A file from a newer version is refused, and left as it is.
func Open(ctx context.Context, path string, opts Options) (*Store, error) {
	if err := checkPath(path); err != nil {
		return nil, err
	}
	db := &database{label: "sqlite:" + path, turns: turns{writing: make(line, 1), transacting: make(line, 1)}}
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
	place           place
	writer, readers *pool
	turns

	// complete is set once the schema has been seen to have all additions.
	complete atomic.Bool
	// uncut is set while freed space waits for a checkpoint. The writer guards it.
	uncut bool
}

func (db *database) open(ctx context.Context, path string, opts Options) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	if err := ensureFile(path, opts); err != nil {
		return err
	}
	db.place.path = path
	db.writer, db.readers = newPool(&db.place, 1), newPool(&db.place, readers)
	err = db.write(ctx, func(c *conn) error { return c.prepareFile(migrations, opts) })
	if err == nil {
		err = db.place.find()
	}
	if err != nil {
		return errors.Join(err, db.close())
	}
	return nil
}

func (db *database) close() error { return errors.Join(db.readers.close(), db.writer.close()) }
