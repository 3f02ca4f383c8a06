package sqlite

import (
	"context"
	"database/sql/driver"
	"strings"
	"time"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

func now() int64 { return time.Now().UnixMicro() }

// A query for rows selects the head, then perhaps the key, then perhaps the payload.
var (
	selectHead = "SELECT r.id, " + strings.Join(sqlstore.HeadColumns, ", ")

	readOne = selectHead + payloadColumns + " FROM keyactor_records r" + joinPayload + " WHERE name = ? AND slot = ?"
	// readTargets takes each target's position, name, slot, and whether to read its payload.
	readTargets = selectHead + payloadColumns + ", c.column1 FROM (VALUES (?, ?, ?, ?)" + strings.Repeat(", (?, ?, ?, ?)", targetsPerRead-1) +
		") c CROSS JOIN keyactor_records r ON name = c.column2 AND slot = c.column3" + joinPayload + " AND c.column4"
)

const (
	// targetsPerRead spreads the driver's cost of starting a query, which exceeds that of a lookup.
	targetsPerRead = 16

	keyColumns     = ", r.slot, long_key"
	payloadColumns = ", args, value"
	joinPayload    = " LEFT JOIN keyactor_payloads p ON p.id = r.id"
)

// scanHead fills the row's head and returns the values that follow it.
func scanHead(row *sqlstore.Row, values []driver.Value) []driver.Value {
	row.Ref, values = asNumber(values[0]), values[1:]
	for _, field := range row.Numbers() {
		*field, values = asNumber(values[0]), values[1:]
	}
	for _, field := range row.Blobs() {
		*field, values = asBytes(values[0]), values[1:]
	}
	return values
}

func scanPayload(row *sqlstore.Row, values []driver.Value) {
	if len(values) > 0 {
		row.Args, row.Value = asBytes(values[0]), asBytes(values[1])
	}
}

// decide reads the rows of up to targetsPerRead targets, and has each target decide.
func (c *conn) decide(targets []*sqlstore.Target, at int64) error {
	var args [4 * targetsPerRead]driver.Value
	for i, target := range targets {
		args[4*i], args[4*i+1], args[4*i+2], args[4*i+3] = int64(i), target.Name, target.Slot, target.Payload
	}
	var rows [targetsPerRead]sqlstore.Row
	err := c.query(brief, readTargets, args[:], func(values []driver.Value) bool {
		row := &rows[asNumber(values[len(values)-1])]
		scanPayload(row, scanHead(row, values))
		return true
	})
	for i := 0; err == nil && i < len(targets); i++ {
		targets[i].Decide(&rows[i], at)
	}
	return err
}

func (db *database) Read(ctx context.Context, name string, slot []byte) (row sqlstore.Row, at int64, err error) {
	err = db.read(ctx, func(c *conn) error {
		at = now() // Before the read, or a lease renewed in between would look lapsed.
		return c.query(brief, readOne, []driver.Value{name, slot}, func(values []driver.Value) bool {
			scanPayload(&row, scanHead(&row, values))
			return false
		})
	})
	return row, at, err
}

// A path names its index, so that its cost does not depend on statistics.
var paths = map[sqlstore.Path]struct{ from, where, order string }{
	sqlstore.All:     {"keyactor_records r INDEXED BY keyactor_by_slot", "r.slot >= ?2", "r.slot"},
	sqlstore.Claimed: {"keyactor_records r INDEXED BY keyactor_claimed", "lease_end <> 0 AND r.slot >= ?2", "r.slot"},
	sqlstore.Halted:  {"keyactor_records r INDEXED BY keyactor_halted", "state = 5 AND r.slot >= ?2", "r.slot"},
	sqlstore.Due:     {"keyactor_records r INDEXED BY keyactor_due", "prune_at <> 0 AND prune_at <= ?3", "prune_at"},
	sqlstore.BySize: {"keyactor_records r INDEXED BY keyactor_by_size",
		"kind = 1 AND state = 3 AND (prune_at = 0 OR prune_at > ?3)", "args_size + value_size DESC"},
	sqlstore.Tagged: {"keyactor_tags t CROSS JOIN keyactor_records r ON r.name = t.name AND r.slot = t.slot",
		"t.name = ?1 AND t.tag = ?4 AND t.slot >= ?2", "t.slot"},
}

func (db *database) Page(ctx context.Context, p sqlstore.Page) (rows []sqlstore.Row, at int64, err error) {
	path := paths[p.Path]
	columns := selectHead + keyColumns
	if p.Payloads {
		columns, path.from = columns+payloadColumns, path.from+joinPayload
	}
	sql := columns + " FROM " + path.from + " WHERE r.name = ?1 AND " + path.where +
		" AND ?5 IN (0, kind) AND (?6 IN (0, state) OR lease_end <> 0) ORDER BY " + path.order
	err = db.read(ctx, func(c *conn) error {
		rows, at = nil, now()
		weight := 0
		return c.query(ctx, sql, []driver.Value{p.Name, p.From, at, p.Tag, p.Kind, p.State}, func(values []driver.Value) bool {
			rows = append(rows, scanRow(p.Name, values))
			weight += rows[len(rows)-1].Weight()
			return len(rows) < p.Limit && weight < sqlstore.PageBytes
		})
	})
	return rows, at, err
}

func scanRow(name string, values []driver.Value) sqlstore.Row {
	row := sqlstore.Row{Name: name}
	values = scanHead(&row, values)
	row.Slot, row.Key = append([]byte{}, asBytes(values[0])...), asBytes(values[0])
	if values[1] != nil {
		row.Key = asBytes(values[1])
	}
	scanPayload(&row, values[2:])
	return row
}

func (db *database) NextName(ctx context.Context, after string) (name string, err error) {
	const sql = "SELECT name FROM keyactor_records WHERE name > ? ORDER BY name LIMIT 1"
	err = db.read(ctx, func(c *conn) error {
		return c.query(brief, sql, []driver.Value{after}, func(values []driver.Value) bool {
			name = string(asBytes(values[0]))
			return false
		})
	})
	return name, err
}

func (db *database) Log(ctx context.Context, from int64) (log []sqlstore.Logged, err error) {
	const sql = `SELECT seq, logged_at, kind, name, iif(seq > ?1, key, NULL), iif(seq > ?1, tag, NULL), iif(seq > ?1, origin, NULL)
		FROM keyactor_changes WHERE seq >= ?1 ORDER BY seq`
	err = db.read(ctx, func(c *conn) error {
		log = nil
		weight := 0
		return c.query(brief, sql, []driver.Value{from}, func(v []driver.Value) bool {
			log = append(log, sqlstore.Logged{Seq: asNumber(v[0]), At: asNumber(v[1]), Change: store.Change{
				Kind: store.ChangeKind(asNumber(v[2])), Name: string(asBytes(v[3])),
				Key: asBytes(v[4]), Tag: string(asBytes(v[5])), Origin: string(asBytes(v[6])),
			}})
			weight += log[len(log)-1].Weight()
			return len(log) < sqlstore.PageRows && weight < sqlstore.PageBytes
		})
	})
	return log, err
}

func (db *database) LogHead(ctx context.Context) (head sqlstore.Logged, err error) {
	const sql = "SELECT seq, logged_at FROM keyactor_changes ORDER BY seq DESC LIMIT 1"
	err = db.read(ctx, func(c *conn) error {
		return c.query(brief, sql, nil, func(values []driver.Value) bool {
			head.Seq, head.At = asNumber(values[0]), asNumber(values[1])
			return false
		})
	})
	return head, err
}
