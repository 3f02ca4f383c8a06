package postgres

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

var (
	head = "revision, " + strings.Join(sqlstore.HeadColumns, ", ")

	// readRows takes names, slots, and the slots whose payload is wanted.
	readRows = "SELECT name, slot, " + head + `, CASE WHEN slot = ANY ($3) THEN args END, CASE WHEN slot = ANY ($3) THEN value END
		FROM {schema}.keyactor_read($1, $2)`
)

func scanHead(row *sqlstore.Row, from *fields) {
	row.Ref = from.number()
	for _, field := range row.Numbers() {
		*field = from.number()
	}
	for _, field := range row.Blobs() {
		*field = from.bytes()
	}
}

// readTargets returns a row for each target. The server answers in the order that
// it was asked in, and leaves out the absent ones.
func (db *database) readTargets(ctx context.Context, targets []*sqlstore.Target) (rows []sqlstore.Row, now int64, err error) {
	var whole [][]byte
	for _, target := range targets {
		if target.Payload {
			whole = append(whole, target.Slot)
		}
	}
	names := column(targets, func(c *sqlstore.Target) string { return c.Name })
	slots := column(targets, func(c *sqlstore.Target) []byte { return c.Slot })
	rows = make([]sqlstore.Row, len(targets))
	i := 0
	now, err = db.query(ctx, readClock, statement{db.readSQL, []any{names, slots, whole}}, func(from *fields) {
		name, slot := from.next(), from.next()
		for names[i] != string(name) || !bytes.Equal(slots[i], slot) {
			i = (i + 1) % len(targets)
		}
		scanHead(&rows[i], from)
		rows[i].Args, rows[i].Value = from.bytes(), from.bytes()
	})
	return rows, now, err
}

func (db *database) Read(ctx context.Context, name string, slot []byte) (sqlstore.Row, int64, error) {
	rows, now, err := db.readTargets(ctx, []*sqlstore.Target{{Name: name, Slot: slot, Payload: true}})
	return rows[0], now, err
}

const (
	records = "{schema}.keyactor_records"
	due     = "(SELECT * FROM " + records + " WHERE name = $1 AND prune_at <> 0 AND prune_at <= " + nowMicros + " ORDER BY prune_at OFFSET $6) due"
)

var paths = map[sqlstore.Path]struct{ from, where, order string }{
	sqlstore.All:     {records, "slot >= $2", "slot"},
	sqlstore.Claimed: {records, "lease_end <> 0 AND slot >= $2", "slot"},
	sqlstore.Halted:  {records, "state = 5 AND slot >= $2", "slot"},
	sqlstore.Due:     {due, "true", "prune_at"},
	sqlstore.BySize:  {records, "kind = 1 AND state = 3 AND (prune_at = 0 OR prune_at > " + nowMicros + ")", "args_size + value_size DESC"},
	sqlstore.Tagged: {"{schema}.keyactor_tags t, LATERAL (SELECT " + head + ", long_key, args, value FROM " + records +
		" WHERE name = t.name AND slot = t.slot OFFSET 0) r", "tag = $3 AND slot >= $2", "slot"},
}

// page selects up to limit rows in order, ending with the one whose columns named
// in weighed bring the total to PageBytes. The server measures a large value
// without fetching it.
func page(columns, source, order string, limit int, weighed ...string) string {
	weight := "coalesce(octet_length(" + strings.Join(weighed, "), 0) + coalesce(octet_length(") + "), 0)"
	return fmt.Sprintf(`SELECT * FROM (
		SELECT coalesce(sum(%s) OVER (ORDER BY %s ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), 0) AS before, %s
		FROM %s ORDER BY %[2]s LIMIT %[5]d) page WHERE before < %d`, weight, order, columns, source, limit, sqlstore.PageBytes)
}

func (db *database) Page(ctx context.Context, p sqlstore.Page) (rows []sqlstore.Row, now int64, err error) {
	if p.Sweep {
		db = db.own
	}
	path := paths[p.Path]
	// What is weighed must be what Row.Weight counts, or a full page would pass for the last.
	columns, weighed := head+", slot, long_key", []string{"coalesce(long_key, slot)", "reason", "fingerprint", "tags"}
	if p.Payloads {
		columns, weighed = columns+", args, value", append(weighed, "args", "value")
	}
	source := path.from + " WHERE name = $1 AND " + path.where + " AND $4 IN (0, kind) AND ($5 IN (0, state) OR lease_end <> 0)"
	sql := db.schema.fill(page(columns, source, path.order, p.Limit, weighed...))
	now, err = db.query(ctx, walkIndex, statement{sql, []any{p.Name, p.From, p.Tag, p.Kind, p.State, int64(p.Skip)}}, func(from *fields) {
		row := sqlstore.Row{Name: p.Name}
		from.next()
		scanHead(&row, from)
		row.Slot = from.bytes()
		if row.Key = from.bytes(); row.Key == nil {
			row.Key = bytes.Clone(row.Slot)
		}
		if p.Payloads {
			row.Args, row.Value = from.bytes(), from.bytes()
		}
		rows = append(rows, row)
	})
	return rows, now, err
}

func (db *database) NextName(ctx context.Context, after string) (name string, err error) {
	sql := db.schema.fill("SELECT name FROM " + records + " WHERE name > $1 ORDER BY name LIMIT 1")
	_, err = db.query(ctx, walkIndex, statement{sql, []any{after}}, func(row *fields) { name = row.text() })
	return name, err
}
