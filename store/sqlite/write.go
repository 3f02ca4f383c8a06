package sqlite

import (
	"bytes"
	"context"
	"database/sql/driver"
	"errors"
	"slices"
	"strings"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// OR FAIL spares SQLite a journal for each statement; any failure rolls back
// the whole transaction anyway.
var (
	insertRecord = "INSERT OR FAIL INTO keyactor_records (" + strings.Join(sqlstore.HeadColumns, ", ") +
		", name, slot, long_key) VALUES (" + strings.Repeat("?, ", len(sqlstore.HeadColumns)) + "?, ?, ?)"
	updateRecord = "UPDATE OR FAIL keyactor_records SET " + strings.Join(sqlstore.HeadColumns, " = ?, ") + " = ? WHERE id = ?"
)

// errOtherSync restarts a transaction, since its syncing cannot change midway.
var errOtherSync = errors.New("the transaction needs the other level of syncing")

func (db *database) Apply(ctx context.Context, targets []*sqlstore.Target) error {
	err := db.tryWrite(ctx, func(c *conn) error {
		err := db.apply(c, targets)
		c.contended = isBusy(err)
		return err
	})
	switch {
	case err == nil:
		return nil
	case db.busy(err):
		return sqlstore.ErrBusy
	}
	return sqlstore.RolledBack{Err: err}
}

// apply takes the write lock only when it first writes, so a batch of replays
// needs none. If that fails, the next try takes the lock before it reads.
func (db *database) apply(c *conn, targets []*sqlstore.Target) error {
	begin := "BEGIN"
	if c.contended {
		begin = "BEGIN IMMEDIATE"
	}
	for {
		err := c.transact(begin, func() error { return db.decideAndWrite(c, targets) })
		if !errors.Is(err, errOtherSync) {
			return err
		}
		if err := c.setDurable(!c.durable); err != nil {
			return err
		}
	}
}

func (db *database) decideAndWrite(c *conn, targets []*sqlstore.Target) error {
	at := now()
	if err := c.decideAll(targets, at); err != nil {
		return err
	}
	writes := slices.ContainsFunc(targets, (*sqlstore.Target).Writes)
	durable := slices.ContainsFunc(targets, func(target *sqlstore.Target) bool { return target.Durable })
	if writes && durable != c.durable {
		return errOtherSync
	}
	if slices.ContainsFunc(targets, claims) {
		if err := db.place.check(); err != nil {
			return err
		}
	}
	for _, target := range targets {
		if err := c.writeTarget(target, at); err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) decideAll(targets []*sqlstore.Target, at int64) error {
	for some := range slices.Chunk(targets, targetsPerRead) {
		if err := c.decide(some, at); err != nil {
			return err
		}
	}
	return nil
}

// claims reports whether the target lets work begin or go on. The outcome of work
// that has been done is worth recording even in a file that has been moved.
func claims(target *sqlstore.Target) bool {
	return target.Durable && target.New.LeaseEnd != 0
}

func (c *conn) writeTarget(target *sqlstore.Target, at int64) error {
	action, id := target.Action, target.Old.Ref
	if reusesRequest(target) {
		// Only the removal of a row removes its receipts.
		if err := c.writeRow(sqlstore.Remove, id, &sqlstore.Row{}); err != nil {
			return err
		}
		action = sqlstore.Insert
	}
	if err := c.writeRow(action, id, &target.New); err != nil {
		return err
	}
	for _, change := range target.Changes {
		const sql = "INSERT INTO keyactor_changes (logged_at, kind, name, key, tag, origin) VALUES (?, ?, ?, ?, ?, ?)"
		if _, err := c.exec(sql, at, int64(change.Kind), change.Name, blob(change.Key), blob([]byte(change.Tag)), blob([]byte(change.Origin))); err != nil {
			return err
		}
	}
	return c.writeTags(target)
}

// reusesRequest reports whether a settled request, which has expired, gives way to another.
func reusesRequest(target *sqlstore.Target) bool {
	old := &target.Old
	return target.Action == sqlstore.Replace && old.Kind == int64(store.KindRequest) && old.PruneAt != 0 &&
		!bytes.Equal(old.Token, target.New.Token)
}

func (c *conn) writeRow(action sqlstore.Action, id int64, row *sqlstore.Row) (err error) {
	switch action {
	case sqlstore.Insert:
		id, err = c.insert(row)
	case sqlstore.Update, sqlstore.Replace:
		_, err = c.exec(updateRecord, append(headValues(row), id)...)
	case sqlstore.Remove:
		_, err = c.exec("DELETE FROM keyactor_records WHERE id = ?", id)
	}
	switch {
	case err != nil || action == sqlstore.Keep || action == sqlstore.Update:
	case len(row.Args)+len(row.Value) > 0:
		_, err = c.exec("INSERT OR REPLACE INTO keyactor_payloads VALUES (?, ?, ?)", id, blob(row.Args), blob(row.Value))
	case action != sqlstore.Insert:
		_, err = c.exec("DELETE FROM keyactor_payloads WHERE id = ?", id)
	}
	return err
}

func (c *conn) insert(row *sqlstore.Row) (id int64, err error) {
	res, err := c.exec(insertRecord, append(headValues(row), row.Name, row.Slot, blob(row.LongKey()))...)
	if err != nil {
		return 0, err
	}
	return res.LastInsertId()
}

func (c *conn) writeTags(target *sqlstore.Target) error {
	lost, gained := target.TagChanges()
	for _, tag := range lost {
		if _, err := c.exec("DELETE FROM keyactor_tags WHERE name = ? AND tag = ? AND slot = ?", target.Name, tag, target.Slot); err != nil {
			return err
		}
	}
	for _, tag := range gained {
		if _, err := c.exec("INSERT OR IGNORE INTO keyactor_tags VALUES (?, ?, ?)", target.Name, tag, target.Slot); err != nil {
			return err
		}
	}
	return nil
}

func headValues(row *sqlstore.Row) []driver.Value {
	values := make([]driver.Value, 0, len(sqlstore.HeadColumns)+3)
	for _, field := range row.Numbers() {
		values = append(values, *field)
	}
	for _, field := range row.Blobs() {
		values = append(values, blob(*field))
	}
	return values
}

// blob stores nothing as NULL, which the driver binds without allocating.
func blob(b []byte) driver.Value {
	if len(b) == 0 {
		return nil
	}
	return b
}
