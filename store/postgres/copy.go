package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// The first import makes this table, unless the migration script has.
const createNotes = `-- What "keyactor copy" has brought here.
CREATE TABLE IF NOT EXISTS {schema}.keyactor_copied (
    name text COLLATE "C", slot bytea, note bytea NOT NULL,
    PRIMARY KEY (name, slot)
);
`

const (
	listNotes = `SELECT n, note FROM unnest($2) WITH ORDINALITY c (slot, n),
		LATERAL (SELECT note FROM {schema}.keyactor_copied WHERE name = $1 AND slot = c.slot OFFSET 0) found`
	listReceipts = `SELECT n, token, label, committed::int::bigint FROM unnest($2) WITH ORDINALITY c (slot, n),
		LATERAL (SELECT token, label, committed FROM {schema}.keyactor_receipts WHERE name = $1 AND slot = c.slot OFFSET 0) found`

	dropReceipts = "DELETE FROM {schema}.keyactor_receipts WHERE name = $1 AND slot = ANY ($2)"
	addReceipts  = `INSERT INTO {schema}.keyactor_receipts SELECT $1, slot, token, label, committed = 1, result
		FROM unnest($2, $3, $4, $5, $6) r (slot, token, label, committed, result)`
	dropNotes = "DELETE FROM {schema}.keyactor_copied WHERE name = $1 AND slot = ANY ($2)"
	putNotes  = `INSERT INTO {schema}.keyactor_copied SELECT $1, * FROM unnest($2, $3)
		ON CONFLICT (name, slot) DO UPDATE SET note = excluded.note`

	// rowChanged is quoted by the error of an import that did not apply to all its rows.
	rowChanged = "a row of keyactor_records has changed"
)

// sideTables tells which of the tables that a schema may lack it has.
func (db *database) sideTables(ctx context.Context) (notes, receipts bool, err error) {
	args := []any{db.schema.fill("{schema}.keyactor_copied"), db.schema.fill("{schema}.keyactor_receipts")}
	_, err = db.query(ctx, readClock, statement{"SELECT count(to_regclass($1)), count(to_regclass($2))", args}, func(row *fields) {
		notes, receipts = row.number() > 0, row.number() > 0
	})
	return notes, receipts, err
}

func (db *database) Annexes(ctx context.Context, name string, slots [][]byte) ([]sqlstore.Annex, error) {
	annexes := make([]sqlstore.Annex, len(slots))
	gather := func(sql string, add func(*sqlstore.Annex, *fields)) error {
		_, err := db.query(ctx, walkIndex, statement{db.schema.fill(sql), []any{name, slots}}, func(row *fields) { add(&annexes[row.number()-1], row) })
		return err
	}
	notes, receipts, err := db.sideTables(ctx)
	if err == nil && notes {
		err = gather(listNotes, func(a *sqlstore.Annex, row *fields) { a.Note = row.bytes() })
	}
	if err == nil && receipts {
		err = gather(listReceipts, func(a *sqlstore.Annex, row *fields) {
			a.Receipts = append(a.Receipts, store.Receipt{Token: row.text(), Label: row.text(), Committed: row.number() == 1})
		})
	}
	return annexes, err
}

func (db *database) Import(ctx context.Context, parcels []sqlstore.Parcel) error {
	db = db.own
	keepsReceipts, err := db.prepareImport(ctx, parcels)
	if err != nil {
		return err
	}
	targets := sqlstore.Targets(parcels)
	rows, now, err := db.readTargets(ctx, targets)
	if err != nil {
		return err
	}
	for i, target := range targets {
		target.Decide(&rows[i], now)
	}
	if slices.ContainsFunc(parcels, sqlstore.Parcel.Refused) {
		return store.ErrConflict
	}
	// keyactor_write passes over a row that has changed. The failing cast then rolls back the rest.
	statements := db.write(targets, longestExchange)
	statements[0].sql = fmt.Sprintf("SELECT (CASE count(*) WHEN %d THEN 't' ELSE '%s' END)::boolean FROM (%s) applied", len(targets), rowChanged, statements[0].sql)
	statements = append(statements, db.noteWrites(parcels)...)
	if keepsReceipts {
		statements = append(statements, db.receiptWrites(parcels)...)
	}
	_, err = db.exchange(ctx, statements, func(int, *fields) {})
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && strings.Contains(e.Message, rowChanged) {
		return store.ErrConflict
	}
	return err
}

// prepareImport makes the tables that the parcels need, and tells whether there is one for receipts.
func (db *database) prepareImport(ctx context.Context, parcels []sqlstore.Parcel) (receipts bool, err error) {
	if slices.ContainsFunc(parcels, sqlstore.Parcel.HasReceipts) {
		if err := db.needAdditions(ctx); err != nil {
			return false, err
		}
	}
	notes, receipts, err := db.sideTables(ctx)
	if err != nil || notes {
		return receipts, err
	}
	err = db.borrow(ctx, func(conn *pgx.Conn) error {
		return conn.PgConn().Exec(ctx, db.inTurn(createNotes, longestExchange)).Close()
	})
	if err != nil {
		return false, fmt.Errorf("a copy needs the table keyactor_copied: copy as the schema's owner, or run %s: %w", db.schema.scriptName(), err)
	}
	return receipts, nil
}

func (db *database) noteWrites(parcels []sqlstore.Parcel) []statement {
	var without, with, notes [][]byte
	for _, p := range parcels {
		if len(p.Note) == 0 {
			without = append(without, p.Slot)
		} else {
			with, notes = append(with, p.Slot), append(notes, p.Note)
		}
	}
	name := parcels[0].Name
	return []statement{{db.schema.fill(dropNotes), []any{name, without}}, {db.schema.fill(putNotes), []any{name, with, notes}}}
}

func (db *database) receiptWrites(parcels []sqlstore.Parcel) []statement {
	var replaced, slots, tokens, labels, results [][]byte
	var committed []int64
	for _, p := range parcels {
		if p.Action == sqlstore.Replace {
			replaced = append(replaced, p.Slot)
		}
		for _, r := range p.Receipts {
			slots, tokens, labels = append(slots, p.Slot), append(tokens, []byte(r.Token)), append(labels, []byte(r.Label))
			if results, committed = append(results, r.Result), append(committed, 0); r.Committed {
				committed[len(committed)-1] = 1
			}
		}
	}
	name := parcels[0].Name
	return []statement{
		{db.schema.fill(dropReceipts), []any{name, replaced}},
		{db.schema.fill(addReceipts), []any{name, slots, tokens, labels, committed, results}},
	}
}

// Transacting looks for a transaction that has both an advisory lock and a lock
// on this schema's records, as keyactor_begin leaves it.
func (db *database) Transacting(ctx context.Context) (bool, error) {
	n, err := db.number(ctx, `SELECT count(*) FROM pg_catalog.pg_locks key JOIN pg_catalog.pg_locks records USING (pid, database)
		WHERE key.locktype = 'advisory' AND pid <> pg_backend_pid() AND records.relation::bigint = `+tableID+`
		AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())`)
	return n > 0, err
}

func (db *database) RequestedSince(ctx context.Context, since int64) (found bool, err error) {
	const sql = "SELECT FROM " + records + " WHERE kind <> 1 AND created_at >= $1 AND created_at <= extract(epoch FROM clock_timestamp()) * 1000000 LIMIT 1"
	_, err = db.query(ctx, readClock, statement{db.schema.fill(sql), []any{since}}, func(*fields) { found = true })
	return found, err
}
