package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"
	"time"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// Only a file that has been copied to has this table.
const createNotes = `CREATE TABLE IF NOT EXISTS keyactor_copied (
	name TEXT NOT NULL, slot BLOB NOT NULL, note BLOB NOT NULL,
	PRIMARY KEY (name, slot)
) WITHOUT ROWID`

// longestWrite tells a transaction that keeps the write lock from a commit.
const longestWrite = 2 * time.Second

func (c *conn) hasTable(table string) (bool, error) {
	n, err := c.number(brief, "SELECT count(*) FROM sqlite_schema WHERE name = ?", table)
	return n > 0, err
}

// holdsRows spares the lookups in a table that is empty or missing.
func (c *conn) holdsRows(table string) (bool, error) {
	if exists, err := c.hasTable(table); err != nil || !exists {
		return false, err
	}
	n, err := c.number(brief, "SELECT 1 FROM "+table+" LIMIT 1")
	return n > 0, err
}

func (db *database) Annexes(ctx context.Context, name string, slots [][]byte) (annexes []sqlstore.Annex, err error) {
	const (
		notes    = "SELECT note FROM keyactor_copied WHERE name = ? AND slot = ?"
		receipts = `SELECT s.token, s.label, s.committed FROM keyactor_records r CROSS JOIN keyactor_receipts s ON s.record = r.id
			WHERE r.name = ? AND r.slot = ?`
	)
	gather := func(c *conn, table, sql string, add func(*sqlstore.Annex, []driver.Value)) error {
		some, err := c.holdsRows(table)
		for i := 0; some && err == nil && i < len(slots); i++ {
			err = c.query(brief, sql, []driver.Value{name, slots[i]}, func(v []driver.Value) bool {
				add(&annexes[i], v)
				return true
			})
		}
		return err
	}
	err = db.read(ctx, func(c *conn) error {
		annexes = make([]sqlstore.Annex, len(slots))
		return c.transact("BEGIN", func() error {
			if err := gather(c, "keyactor_copied", notes, func(a *sqlstore.Annex, v []driver.Value) { a.Note = asBytes(v[0]) }); err != nil {
				return err
			}
			return gather(c, "keyactor_receipts", receipts, func(a *sqlstore.Annex, v []driver.Value) {
				a.Receipts = append(a.Receipts, store.Receipt{Token: string(asBytes(v[0])), Label: string(asBytes(v[1])), Committed: asNumber(v[2]) != 0})
			})
		})
	})
	return annexes, err
}

func (db *database) Import(ctx context.Context, parcels []sqlstore.Parcel) error {
	if slices.ContainsFunc(parcels, sqlstore.Parcel.HasReceipts) {
		if err := db.needAdditions(ctx); err != nil {
			return err
		}
	}
	return db.write(ctx, func(c *conn) error {
		if err := errors.Join(db.place.check(), c.setDurable(true)); err != nil {
			return err
		}
		return c.transact("BEGIN IMMEDIATE", func() error { return c.importAll(parcels) })
	})
}

func (c *conn) importAll(parcels []sqlstore.Parcel) error {
	at := now()
	if err := c.decideAll(sqlstore.Targets(parcels), at); err != nil {
		return err
	}
	if slices.ContainsFunc(parcels, sqlstore.Parcel.Refused) {
		return store.ErrConflict
	}
	err := c.script(createNotes)
	for i := 0; err == nil && i < len(parcels); i++ {
		err = c.importOne(parcels[i], at)
	}
	return err
}

func (c *conn) importOne(p sqlstore.Parcel, at int64) (err error) {
	if p.Action == sqlstore.Replace {
		// Only the removal of a row removes its receipts.
		if err := c.writeRow(sqlstore.Remove, p.Old.Ref, &sqlstore.Row{}); err != nil {
			return err
		}
		p.Action = sqlstore.Insert
	}
	if err := c.writeTarget(p.Target, at); err != nil {
		return err
	}
	for _, r := range p.Receipts {
		id, err := c.number(brief, "SELECT id FROM keyactor_records WHERE name = ? AND slot = ?", p.Name, p.Slot)
		if err == nil {
			err = c.writeReceipt(&store.Step{Token: r.Token, Label: r.Label}, &receipt{record: id, committed: r.Committed, result: r.Result})
		}
		if err != nil {
			return err
		}
	}
	if len(p.Note) == 0 {
		_, err = c.exec("DELETE FROM keyactor_copied WHERE name = ? AND slot = ?", p.Name, p.Slot)
	} else {
		_, err = c.exec("INSERT OR REPLACE INTO keyactor_copied VALUES (?, ?, ?)", p.Name, p.Slot, p.Note)
	}
	return err
}

// Transacting goes by the write lock, which a transaction holds while its work runs.
func (db *database) Transacting(ctx context.Context) (bool, error) {
	bounded, cancel := context.WithTimeout(ctx, longestWrite)
	defer cancel()
	err := db.write(bounded, func(c *conn) error { return c.transact("BEGIN IMMEDIATE", func() error { return nil }) })
	if ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded) {
		return true, nil
	}
	return false, err
}

func (db *database) RequestedSince(ctx context.Context, since int64) (found bool, err error) {
	err = db.read(ctx, func(c *conn) error {
		// The clock is read for each row, so a request that was written just before the query began counts.
		const sql = "SELECT 1 FROM keyactor_records WHERE kind <> 1 AND created_at >= ? AND created_at <= unixepoch('subsec') * 1e6 + 1000 LIMIT 1"
		n, err := c.number(ctx, sql, since)
		found = n > 0
		return err
	})
	return found, err
}
