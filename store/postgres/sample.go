package postgres

import (
	"context"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

const (
	exactSample = 50_000
	// A larger name is drawn from firstPages of the table's pages, and from more
	// until those hold oversampling times the rows wanted: the rows of one page
	// were written together, and are too much alike.
	firstPages   = 2000
	oversampling = 10
)

func (db *database) Sample(ctx context.Context, name string, n int) (rows []sqlstore.Row, total, now int64, err error) {
	limit := max(db.exactSample, int64(n))
	total, err = db.number(ctx, "SELECT count(*) FROM (SELECT FROM "+records+" WHERE name = $1 LIMIT $2 + 1) counted", name, limit)
	if err != nil {
		return nil, 0, 0, err
	}
	if total <= limit {
		return db.draw(ctx, records, name, n, 1)
	}
	pages, err := db.number(ctx, "SELECT pg_relation_size($1::regclass) / current_setting('block_size')::bigint", db.schema.fill(records))
	if err != nil {
		return nil, 0, 0, err
	}
	for share := min(firstPages/float64(pages), 1); ; share = min(4*share, 1) {
		rows, total, now, err = db.draw(ctx, records+" TABLESAMPLE SYSTEM (100 * $3) REPEATABLE (1)", name, n, share)
		if err != nil || share == 1 || total >= oversampling*int64(n) {
			return rows, int64(float64(total) / share), now, err
		}
	}
}

// draw returns n of the name's rows in the source, and how many there are. It
// picks them by a hash, so the same come back and a live chart does not flicker.
func (db *database) draw(ctx context.Context, source, name string, n int, share float64) (rows []sqlstore.Row, total, now int64, err error) {
	sql := "SELECT total, " + head + " FROM (SELECT slot, count(*) OVER () AS total FROM " + source +
		" WHERE name = $1 ORDER BY md5(slot) LIMIT $2) drawn, LATERAL (SELECT " + head + " FROM " + records +
		" WHERE name = $1 AND slot = drawn.slot OFFSET 0) r"
	now, err = db.query(ctx, walkIndex, statement{db.schema.fill(sql), []any{name, int64(n), share}}, func(from *fields) {
		total = from.number()
		rows = append(rows, sqlstore.Row{Name: name})
		scanHead(&rows[len(rows)-1], from)
	})
	return rows, total, now, err
}
