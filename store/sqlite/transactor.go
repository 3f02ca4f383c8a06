package sqlite

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"sync/atomic"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// SQL returns a transactor for db, which must have the store's file open through
// modernc.org/sqlite. It needs no particular settings, and one connection is enough.
// Leave out cache=shared, under which another connection can turn off a commit's flush.
//
// A transaction holds the file's only write lock while its work runs. So the work
// must be short, and must write only through its Tx. It must not commit or roll
// back the Tx. The transactor replaces the commit and rollback hooks of the
// connections that it uses.
//
// Each commit is flushed to disk whatever the connection's synchronous setting is, and
// the setting is then restored. If the work commits or rolls back, or goes on after an
// error that rolled back, nothing is committed. When its context ends, the transaction
// rolls back without waiting for the work. A transaction within another on the same
// file is refused. With a pool of one connection, work that uses db waits until its
// context ends.
//
// The tracker's Store must be an SQLite store on the same file, or a struct that embeds
// one. A driver that wraps modernc's is accepted if its connections have a method Raw()
// driver.Conn.
func (s *Store) SQL(db *sql.DB) store.Transactor[*sql.Tx] {
	return &transactor{db: s.db, users: db}
}

type transactor struct {
	db    *database
	users *sql.DB
	// checked is set once users has been seen to be on the store's file.
	checked atomic.Bool
}

// database is promoted to a wrapper that embeds the store.
func (s *Store) database() *database { return s.db }

func (t *transactor) Serves(ctx context.Context, s store.Store) error {
	ours, ok := s.(interface{ database() *database })
	if !ok || !ours.database().place.same(&t.db.place) {
		return t.db.Explain(fmt.Errorf("%w: the transactor is for this file, and the store is another one (%T)", messages.ErrInvalid, s))
	}
	return t.db.Explain(t.check(ctx))
}

// check refuses nesting first, since the outer transaction may have the only connection.
func (t *transactor) check(ctx context.Context) error {
	if outer, ok := ctx.Value(inside{}).(*transaction); ok && !outer.ended.Load() && outer.db.place.same(&t.db.place) {
		return errNested
	}
	if t.checked.Load() {
		return nil
	}
	if t.users == nil {
		return fmt.Errorf("%w: the *sql.DB is nil", messages.ErrInvalid)
	}
	if err := t.db.needAdditions(ctx); err != nil {
		return err
	}
	path, err := t.usersFile(ctx)
	switch {
	case err != nil:
		return err
	case path == "":
		return fmt.Errorf("%w: the *sql.DB is in memory or temporary, and must be on the store's file", messages.ErrInvalid)
	case !t.db.place.is(path):
		return fmt.Errorf("%w: the *sql.DB is on %s, and must be on the store's file", messages.ErrInvalid, path)
	}
	t.checked.Store(true)
	return nil
}

func (t *transactor) usersFile(ctx context.Context) (path string, err error) {
	lent, err := t.borrow(ctx)
	if err != nil {
		return "", err
	}
	defer lent.giveBack()
	err = lent.use(func(c *conn) error {
		return c.query(brief, "PRAGMA database_list", nil, func(values []driver.Value) bool {
			path = string(asBytes(values[2])) // The main database comes first.
			return false
		})
	})
	return path, err
}

func (t *transactor) Transact(ctx context.Context, name string, key []byte, work func(context.Context, *sql.Tx) (store.Content, error)) (store.Record, error) {
	slot, err := sqlstore.Locate(name, key)
	if err != nil {
		return store.Record{}, t.db.Explain(err)
	}
	var old sqlstore.Row
	var rec store.Record
	found := func() bool {
		var at int64
		old, at, err = t.db.Read(ctx, name, slot)
		rec = sqlstore.Standing(&old, name, key, at)
		return err != nil || rec.State != messages.StateUnknown
	}
	if found() { // A replay needs no lock.
		return rec, t.db.Explain(err)
	}
	tx, err := t.begin(ctx)
	if err != nil {
		return store.Record{}, t.db.Explain(err)
	}
	defer tx.close()
	if found() {
		return rec, t.db.Explain(err)
	}
	content, err := work(tx.context(ctx), tx.tx)
	if err != nil {
		return store.Record{}, tx.failure(err)
	}
	content.Name, content.Key = name, key
	at := now()
	row, err := sqlstore.Completed(&content, at)
	if err != nil {
		return store.Record{}, t.db.Explain(err)
	}
	target := sqlstore.Target{Name: name, Slot: slot, Old: old, New: row, Action: sqlstore.Insert}
	if old.Exists() {
		target.Action = sqlstore.Replace // It has expired.
	}
	if err := tx.commit(ctx, func(c *conn) error { return c.writeTarget(&target, at) }); err != nil {
		return store.Record{}, t.db.Explain(err)
	}
	return sqlstore.Standing(&row, name, key, at), nil
}

func (t *transactor) TransactStep(ctx context.Context, step store.Step, work func(context.Context, *sql.Tx) ([]byte, error)) error {
	if _, err := t.db.locateStep(ctx, &step); err != nil {
		return t.db.Explain(err)
	}
	tx, err := t.begin(ctx)
	if err != nil {
		return t.db.Explain(err)
	}
	defer tx.close()
	r, _, err := t.db.receipt(ctx, &step)
	if err != nil {
		return t.db.Explain(err)
	}
	if !r.open {
		return store.ErrConflict
	}
	if r.result, err = work(tx.context(ctx), tx.tx); err != nil {
		return tx.failure(err)
	}
	r.committed = true
	return t.db.Explain(tx.commit(ctx, func(c *conn) error { return c.writeReceipt(&step, &r) }))
}
