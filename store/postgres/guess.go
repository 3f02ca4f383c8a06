package postgres

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// Nearly every write of a request is a guess: a first claim, or a change to a bare
// claim. keyactor_write can do those, but it takes longer to start than a row takes
// to write. So a batch of nothing else uses plain statements, with the same
// conditions and in the same order: the inserts, and then the updates.

// needsFunction reports whether only keyactor_write can write the target.
func needsFunction(c *sqlstore.Target) bool {
	return c.Old.Ref != guessedRevision || !c.Durable || len(c.New.Tags)+len(c.Changes) > 0
}

// A guessColumn is a parameter of those statements. It is a value for one row, and
// an array for several.
type guessColumn struct {
	name, sqlType string
	// stored is the value that the row gets from c, the parameters.
	stored string
	of     func([]*sqlstore.Target) any
}

func parameter[T any](name, sqlType string, of func(*sqlstore.Target) T) guessColumn {
	return guessColumn{name, sqlType, "c." + name, func(targets []*sqlstore.Target) any {
		if len(targets) == 1 {
			return of(targets[0])
		}
		return column(targets, of)
	}}
}

// fromNow is for a time that counts from guessedNow, and is zero for none.
func (c guessColumn) fromNow() guessColumn {
	c.stored = fmt.Sprintf("CASE c.%s WHEN 0 THEN 0 ELSE c.%[1]s - %d + c.clock END", c.name, guessedNow)
	return c
}

var (
	guessedAddress = []guessColumn{
		parameter("name", "text", func(c *sqlstore.Target) string { return c.Name }),
		parameter("slot", "bytea", func(c *sqlstore.Target) []byte { return c.Slot }),
	}
	guessedKey   = parameter("long_key", "bytea", func(c *sqlstore.Target) []byte { return c.New.LongKey() })
	guessedToken = parameter("seen_token", "bytea", func(c *sqlstore.Target) []byte { return c.Old.Token })
	guessedRow   = []guessColumn{
		parameter("revision", "bigint", func(c *sqlstore.Target) int64 { return c.New.Ref }),
		parameter("kind", "bigint", func(c *sqlstore.Target) int64 { return c.New.Kind }),
		parameter("state", "bigint", func(c *sqlstore.Target) int64 { return c.New.State }),
		parameter("permanent", "bigint", func(c *sqlstore.Target) int64 { return c.New.Permanent }),
		parameter("max_age", "bigint", func(c *sqlstore.Target) int64 { return c.New.MaxAge }),
		parameter("max_idle", "bigint", func(c *sqlstore.Target) int64 { return c.New.MaxIdle }),
		parameter("lease_end", "bigint", func(c *sqlstore.Target) int64 { return c.New.LeaseEnd }).fromNow(),
		parameter("prune_at", "bigint", func(c *sqlstore.Target) int64 { return c.New.PruneAt }).fromNow(),
		parameter("args_size", "bigint", func(c *sqlstore.Target) int64 { return c.New.ArgsSize }),
		parameter("value_size", "bigint", func(c *sqlstore.Target) int64 { return c.New.ValueSize }),
		parameter("raw_size", "bigint", func(c *sqlstore.Target) int64 { return c.New.RawSize }),
		parameter("token", "bytea", func(c *sqlstore.Target) []byte { return c.New.Token }),
		parameter("node", "bytea", func(c *sqlstore.Target) []byte { return c.New.Node }),
		parameter("owner", "bytea", func(c *sqlstore.Target) []byte { return c.New.Owner }),
		parameter("fingerprint", "bytea", func(c *sqlstore.Target) []byte { return c.New.Fingerprint }),
		parameter("reason", "bytea", func(c *sqlstore.Target) []byte { return c.New.Reason }),
		parameter("codec", "bytea", func(c *sqlstore.Target) []byte { return c.New.Codec }),
		parameter("version", "bytea", func(c *sqlstore.Target) []byte { return c.New.Version }),
		parameter("args", "bytea", func(c *sqlstore.Target) []byte { return c.New.Args }),
		parameter("value", "bytea", func(c *sqlstore.Target) []byte { return c.New.Value }),
	}
	insertColumns = slices.Concat(guessedAddress, []guessColumn{guessedKey}, guessedRow)
	updateColumns = slices.Concat(guessedAddress, []guessColumn{guessedToken}, guessedRow)
)

// guessForms is a statement for one row, and for several.
type guessForms struct{ one, many string }

// guessSQL has the statements of one schema. Each but the prelude selects the
// revisions of the rows that it wrote.
type guessSQL struct {
	prelude        string
	insert, update guessForms
	// names has the name under which each is prepared.
	names map[string]string
}

func (s schema) guessSQL() (g guessSQL) {
	// The prelude takes the table's ID and a lock_timeout. Its settings leave one plan
	// to choose, so a plan made for an empty table suits a full one.
	g.prelude = readClock + `, set_config('lock_timeout', $2, true), set_config('enable_seqscan', 'off', true),
		set_config('plan_cache_mode', 'force_generic_plan', true), set_config('jit', 'off', true),
		CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END
		WHERE ` + s.sameTable(1)
	const scalar, array = "$%d::%s AS %s", "unnest($%d::%s[]) AS %s"
	g.insert.one, g.insert.many = s.insertGuesses(scalar), s.insertGuesses(array)
	g.update.one = s.updateGuesses(scalar, "WHERE r.name = c.name AND r.slot = c.slot")
	g.update.many = s.updateGuesses(array, ", LATERAL (SELECT ctid FROM "+records+" WHERE name = c.name AND slot = c.slot OFFSET 0) place WHERE r.ctid = place.ctid")
	g.names = map[string]string{}
	for i, sql := range []string{g.prelude, g.insert.one, g.insert.many, g.update.one, g.update.many} {
		g.names[sql] = fmt.Sprint("keyactor_write_", i)
	}
	return g
}

// guessSource selects the parameters as c.
func guessSource(columns []guessColumn, format string) string {
	selected := []string{"(" + readClock + ") AS clock"}
	for i, c := range columns {
		selected = append(selected, fmt.Sprintf(format, i+1, c.sqlType, c.name))
	}
	return "(SELECT " + strings.Join(selected, ", ") + ") c"
}

// guessTarget lists the columns that are written, and their values.
func guessTarget(columns []guessColumn) (names, values string) {
	names, values = "created_at, last_hit, hits, wanted", "c.clock, 0, 0, 0"
	for _, c := range columns {
		names, values = names+", "+c.name, values+", "+c.stored
	}
	return names, values
}

func (s schema) insertGuesses(format string) string {
	names, values := guessTarget(insertColumns)
	return s.fill(fmt.Sprintf("INSERT INTO %s (%s) SELECT %s FROM %s ON CONFLICT (name, slot) DO NOTHING RETURNING revision",
		records, names, values, guessSource(insertColumns, format)))
}

func (s schema) updateGuesses(format, join string) string {
	names, values := guessTarget(guessedRow)
	return s.fill(fmt.Sprintf(`UPDATE %s r SET (%s) = (%s) FROM %s %s
		AND r.token = c.seen_token AND r.state = 2 AND r.wanted = 0 AND r.tags IS NULL AND r.barred IS NULL RETURNING r.revision`,
		records, names, values, guessSource(updateColumns, format), join))
}

// writeGuesses is writeOn for targets that do not need the function.
func (db *database) writeGuesses(ctx context.Context, conn *pgx.Conn, targets []*sqlstore.Target, patience time.Duration, applied []bool) (now int64, err error) {
	g, lockTimeout := &db.guesses, strconv.FormatInt(patience.Milliseconds(), 10)
	if err := g.prepare(ctx, conn, lockTimeout); err != nil {
		return 0, err
	}
	firstRevision := rand.Int64N(1 << 62)
	var inserts, updates []*sqlstore.Target
	for i, target := range targets {
		if target.New.Ref = firstRevision + int64(i); target.Action == sqlstore.Insert {
			inserts = append(inserts, target)
		} else {
			updates = append(updates, target)
		}
	}
	statements := []statement{{g.prelude, []any{db.table.Load(), lockTimeout}}}
	statements = appendGuesses(statements, g.insert, insertColumns, inserts)
	statements = appendGuesses(statements, g.update, updateColumns, updates)
	err = db.send(ctx, conn, func(sql string) string { return g.names[sql] }, statements, func(statement int, row *fields) {
		if statement == 0 {
			now = row.number()
		} else {
			applied[row.number()-firstRevision] = true
		}
	})
	return now, err
}

func appendGuesses(statements []statement, sql guessForms, columns []guessColumn, targets []*sqlstore.Target) []statement {
	if len(targets) == 0 {
		return statements
	}
	s := statement{sql.many, make([]any, len(columns))}
	if len(targets) == 1 {
		s.sql = sql.one
	}
	for i, c := range columns {
		s.args[i] = c.of(targets)
	}
	return append(statements, s)
}

// prepare runs once on a connection. To parse a statement the server locks its
// table, so that needs the lock_timeout too.
func (g *guessSQL) prepare(ctx context.Context, conn *pgx.Conn, lockTimeout string) error {
	const note = "keyactor: guesses"
	session := conn.PgConn()
	if session.CustomData()[note] != nil {
		return nil
	}
	err := session.Exec(ctx, "BEGIN; SET LOCAL lock_timeout = "+lockTimeout).Close()
	for sql, name := range g.names {
		if err == nil {
			_, err = conn.Prepare(ctx, name, sql)
		}
	}
	if err = cmp.Or(err, session.Exec(ctx, "ROLLBACK").Close()); err == nil {
		session.CustomData()[note] = true
	}
	return err
}
