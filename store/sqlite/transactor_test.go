package sqlite

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"modernc.org/sqlite"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/storetest"
)

// advised are the settings that the manual gives an application.
const advised = "?_pragma=busy_timeout(30000)&_txlock=immediate"

// application opens the file as an application would, with a table of its own.
func application(t *testing.T, address string) *sql.DB {
	t.Helper()
	db, err := sql.Open("sqlite", address)
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	_, err = db.Exec("CREATE TABLE IF NOT EXISTS orders (item TEXT)")
	must(t, err)
	return db
}

func order(ctx context.Context, tx *sql.Tx, item string) error {
	_, err := tx.ExecContext(ctx, "INSERT INTO orders VALUES (?)", item)
	return err
}

func orders(ctx context.Context, db *sql.DB) (items []string, err error) {
	rows, err := db.QueryContext(ctx, "SELECT item FROM orders")
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var item string
		if err := rows.Scan(&item); err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, rows.Err()
}

// transact runs the request with the ID, whose token is the ID too.
func transact(ctx context.Context, db store.Transactor[*sql.Tx], id string, work func(context.Context, *sql.Tx) error) error {
	_, err := db.Transact(ctx, "things", []byte(id), func(ctx context.Context, tx *sql.Tx) (store.Content, error) {
		return request(id, id), work(ctx, tx)
	})
	return err
}

func ordering(item string) func(context.Context, *sql.Tx) error {
	return func(ctx context.Context, tx *sql.Tx) error { return order(ctx, tx, item) }
}

func wantOrders(t *testing.T, db *sql.DB, want ...string) {
	t.Helper()
	if got, err := orders(t.Context(), db); err != nil || !slices.Equal(got, want) {
		t.Errorf("the orders are %q (%v), want %q", got, err, want)
	}
}

func TestTransactorContract(t *testing.T) {
	storetest.RunTransactor(t, func(t *testing.T) storetest.Database[*sql.Tx] {
		path := newPath(t)
		a, b := open(t, path), open(t, path)
		bare, tuned := application(t, path), application(t, path+advised)
		bare.SetMaxOpenConns(1)
		return storetest.Database[*sql.Tx]{
			A: a, B: b, TransactorA: a.SQL(bare), TransactorB: b.SQL(tuned), Insert: order,
			Rows: func(ctx context.Context) ([]string, error) { return orders(ctx, tuned) },
		}
	})
}

func TestManyCallersCommitWhateverTheSettings(t *testing.T) {
	const callers = 24
	for name, pool := range map[string]struct {
		settings string
		size     int
	}{
		"default": {}, "advised": {advised, 0}, "one connection": {"", 1}, "immediate": {"?_txlock=immediate", 4},
		"exclusive": {"?_txlock=exclusive", 0}, "shared cache": {"?cache=shared", 0},
	} {
		t.Run(name, func(t *testing.T) {
			path := newPath(t)
			stores, db := [...]*Store{open(t, path), open(t, path)}, application(t, "file:"+path+pool.settings)
			db.SetMaxOpenConns(pool.size)
			var wg sync.WaitGroup
			for i := range callers {
				wg.Go(func() {
					s, id := stores[i%2], fmt.Sprint(i)
					// A deferred transaction that reads first is the one that SQLite refuses a lock.
					err := transact(t.Context(), s.SQL(db), id, func(ctx context.Context, tx *sql.Tx) error {
						var n int
						if err := tx.QueryRowContext(ctx, "SELECT count(*) FROM orders").Scan(&n); err != nil {
							return err
						}
						return order(ctx, tx, fmt.Sprint(n))
					})
					_, written := s.Write(t.Context(), store.Write{Content: entry("entry "+id, 1)})
					if err := errors.Join(err, written); err != nil {
						t.Error(err)
					}
				})
			}
			wg.Wait()
			wantAnswer(t, db, "SELECT count(DISTINCT item) FROM orders", fmt.Sprint(callers))
		})
	}
}

// opaque stands for another driver, and traced for one that shows what it wraps.
type (
	opaque struct{ driver.Conn }
	traced struct{ driver.Conn }
)

func (c traced) Raw() driver.Conn { return c.Conn }

type wrapping struct {
	path string
	wrap func(driver.Conn) driver.Conn
}

func (wrapping) Driver() driver.Driver { return new(sqlite.Driver) }

func (w wrapping) Connect(context.Context) (driver.Conn, error) {
	c, err := w.Driver().Open(w.path)
	return w.wrap(c), err
}

func wrapped(t *testing.T, path string, wrap func(driver.Conn) driver.Conn) *sql.DB {
	db := sql.OpenDB(wrapping{path, wrap})
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

func TestAnotherDatabaseIsRefused(t *testing.T) {
	path, another := newPath(t), newPath(t)
	s := open(t, path)
	open(t, another) // It has the tables, so a transaction in it would succeed.
	for text, db := range map[string]*sql.DB{
		"is nil":                             nil,
		"is in memory":                       application(t, ":memory:"),
		filepath.Base(filepath.Dir(another)): application(t, another),
		"must use the driver":                wrapped(t, path, func(c driver.Conn) driver.Conn { return opaque{c} }),
	} {
		unrun := func(context.Context, *sql.Tx) error { return errors.New("the work ran") }
		for _, err := range []error{s.SQL(db).Serves(t.Context(), s), transact(t.Context(), s.SQL(db), "k", unrun)} {
			wantIs(t, err, messages.ErrInvalid)
			wantError(t, err, text)
		}
	}
}

func TestOtherWaysToTheSameFileAreAccepted(t *testing.T) {
	path := newPath(t)
	s, db := open(t, path), application(t, path)
	t.Chdir(filepath.Dir(path))
	ways := map[string]*sql.DB{
		"relative": application(t, "keys.db"),
		"traced":   wrapped(t, path, func(c driver.Conn) driver.Conn { return traced{c} }),
	}
	if os.Symlink(path, "link.db") == nil { // Windows may refuse.
		ways["link"] = application(t, "link.db")
	}
	for id, way := range ways {
		must(t, transact(t.Context(), s.SQL(way), id, ordering(id)))
		wantStored(t, s, id, true)
	}
	wantAnswer(t, db, "SELECT count(*) FROM orders", fmt.Sprint(len(ways)))
}

func TestEveryConnectionMustShareTheStoresLocks(t *testing.T) {
	path, another := newPath(t), newPath(t)
	s := open(t, path)
	open(t, another)
	next := path
	db := wrapped(t, path, func(c driver.Conn) driver.Conn {
		must(t, c.Close())
		c, err := new(sqlite.Driver).Open(next)
		must(t, err)
		return c
	})
	db.SetMaxIdleConns(0)
	transactor := s.SQL(db)
	must(t, transactor.Serves(t.Context(), s))
	next = another
	wantError(t, transact(t.Context(), transactor, "k", ordering("lost")), "does not share the store's locks")
}
