package postgres

import (
	"context"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// The first entry has been seen before, so it comes without its parts and weighs nothing.
var readLog = page("seq, logged_at, kind, name, key, tag, origin", `(
	SELECT seq, logged_at, kind, name, CASE WHEN seq > $1 THEN key END AS key,
		CASE WHEN seq > $1 THEN tag END AS tag, CASE WHEN seq > $1 THEN origin END AS origin
	FROM {schema}.keyactor_changes WHERE seq >= $1) log`, "seq", sqlstore.PageRows, "key", "tag", "origin")

// Log uses the store's own connections, since trackers take a log that they cannot
// read for an outage, and halt nothing meanwhile.
func (db *database) Log(ctx context.Context, from int64) (log []sqlstore.Logged, err error) {
	_, err = db.own.query(ctx, walkIndex, statement{db.schema.fill(readLog), []any{from}}, func(row *fields) {
		row.next()
		log = append(log, sqlstore.Logged{Seq: row.number(), At: row.number(), Change: store.Change{
			Kind: store.ChangeKind(row.number()), Name: row.text(), Key: row.bytes(), Tag: row.text(), Origin: row.text(),
		}})
	})
	return log, err
}

func (db *database) LogHead(ctx context.Context) (head sqlstore.Logged, err error) {
	sql := db.schema.fill("SELECT seq, logged_at FROM {schema}.keyactor_changes ORDER BY seq DESC LIMIT 1")
	_, err = db.own.query(ctx, walkIndex, statement{sql: sql}, func(row *fields) { head.Seq, head.At = row.number(), row.number() })
	return head, err
}

// Tidy trims the log. Giving space back is left to autovacuum.
func (db *database) Tidy(ctx context.Context) (more bool, err error) {
	const trim = `WITH trimmed AS (
		DELETE FROM {schema}.keyactor_changes WHERE seq < (
			SELECT max(seq) FROM (SELECT seq, logged_at FROM {schema}.keyactor_changes ORDER BY seq LIMIT $1 + 1) oldest
			WHERE logged_at < ` + nowMicros + ` - $2)
		RETURNING 1) SELECT count(*) FROM trimmed`
	trimmed, err := db.number(ctx, trim, int64(sqlstore.TrimRows), sqlstore.LogRetention.Microseconds())
	return trimmed == sqlstore.TrimRows, err
}
