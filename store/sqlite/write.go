package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"
	"strings"

	"github.com/keyactor/keyactor/internal/sqlstore"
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

func (db *database) Apply(ctx context.Context, cells []*sqlstore.Cell) error {
	err := db.writer.try(ctx, func(c *conn) error {
		err := c.apply(cells)
		c.contended = isBusy(err)
		return err
	})
	switch {
	case err == nil:
		return nil
	case isBusy(err):
		return sqlstore.ErrBusy
	}
	return sqlstore.RolledBack{Err: err}
}

// apply takes the write lock only when it first writes, so a batch of replays
// needs none. If that fails, the next try takes the lock before it reads.
func (c *conn) apply(cells []*sqlstore.Cell) error {
	begin := "BEGIN"
	if c.contended {
		begin = "BEGIN IMMEDIATE"
	}
	for {
		err := c.transact(begin, func() error { return c.decideAndWrite(cells) })
		if !errors.Is(err, errOtherSync) {
			return err
		}
		level := "FULL"
		if c.durable {
			level = "NORMAL"
		}
		if err := c.script("PRAGMA synchronous = " + level); err != nil {
			return err
		}
		c.durable = !c.durable
	}
}

func (c *conn) decideAndWrite(cells []*sqlstore.Cell) error {
	at := now()
	for some := range slices.Chunk(cells, cellsPerRead) {
		if err := c.decide(some, at); err != nil {
			return err
		}
	}
	writes := slices.ContainsFunc(cells, (*sqlstore.Cell).Writes)
	durable := slices.ContainsFunc(cells, func(cell *sqlstore.Cell) bool { return cell.Durable })
	if writes && durable != c.durable {
		return errOtherSync
	}
	for _, cell := range cells {
		if err := c.writeRow(cell); err != nil {
			return err
		}
		if err := c.writeTags(cell); err != nil {
			return err
		}
		for _, change := range cell.Changes {
			const sql = "INSERT INTO keyactor_changes (logged_at, kind, name, key, tag, origin) VALUES (?, ?, ?, ?, ?, ?)"
			if _, err := c.exec(sql, at, int64(change.Kind), change.Name, blob(change.Key), blob([]byte(change.Tag)), blob([]byte(change.Origin))); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *conn) writeRow(cell *sqlstore.Cell) error {
	row, id := &cell.New, cell.Old.Ref
	var err error
	switch cell.Action {
	case sqlstore.Insert:
		id, err = c.insert(row)
	case sqlstore.Update, sqlstore.Replace:
		_, err = c.exec(updateRecord, append(headValues(row), id)...)
	case sqlstore.Remove:
		_, err = c.exec("DELETE FROM keyactor_records WHERE id = ?", id)
	}
	switch {
	case err != nil || cell.Action == sqlstore.Keep || cell.Action == sqlstore.Update:
	case len(row.Args)+len(row.Value) > 0:
		_, err = c.exec("INSERT OR REPLACE INTO keyactor_payloads VALUES (?, ?, ?)", id, blob(row.Args), blob(row.Value))
	case cell.Action != sqlstore.Insert:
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

func (c *conn) writeTags(cell *sqlstore.Cell) error {
	lost, gained := cell.TagChanges()
	for _, tag := range lost {
		if _, err := c.exec("DELETE FROM keyactor_tags WHERE name = ? AND tag = ? AND slot = ?", cell.Name, tag, cell.Slot); err != nil {
			return err
		}
	}
	for _, tag := range gained {
		if _, err := c.exec("INSERT OR IGNORE INTO keyactor_tags VALUES (?, ?, ?)", cell.Name, tag, cell.Slot); err != nil {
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
