package postgres

import (
	"bytes"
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

// keyactor_write knows a guess by its revision, and counts its times from guessedNow.
const (
	guessedRevision = -1
	guessedNow      = 1
)

// Apply takes two round trips for any number of targets, and holds no lock between
// them: the second writes only the rows that are still as the first found them.
// Targets with a guess need no first. Only a lock in the way costs more.
func (db *database) Apply(ctx context.Context, targets []*sqlstore.Target) error {
	db = db.own
	slices.SortFunc(targets, func(a, b *sqlstore.Target) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), bytes.Compare(a.Slot, b.Slot))
	})
	if err := db.decide(ctx, targets); err != nil {
		return forBatcher(err)
	}
	return db.commitAroundLocks(ctx, slices.DeleteFunc(slices.Clone(targets), func(c *sqlstore.Target) bool { return !c.Writes() }))
}

// commit fails, and changes nothing, if a lock is in its way for longer than the patience.
func (db *database) commit(ctx context.Context, targets []*sqlstore.Target, patience time.Duration) error {
	var now int64
	applied := make([]bool, len(targets))
	broke, err := db.converse(ctx, func(ctx context.Context, conn *pgx.Conn) (err error) {
		now, err = db.writeOn(ctx, conn, targets, patience, applied)
		return err
	})
	switch {
	case broke:
		return sqlstore.Interrupted{Err: err}
	case err != nil:
		return forBatcher(err)
	}
	var skipped []*sqlstore.Target
	for i, target := range targets {
		if !applied[i] {
			target.Retry()
			skipped = append(skipped, target)
		} else if target.Old.Ref == guessedRevision {
			target.Decide(&target.Old, now) // The same decision, with the times that were written.
		}
	}
	// A removal passes over a locked row without a word. If the search for such rows
	// fails, the commit still stands, and they are tried again.
	_ = db.setAsideLocked(ctx, skipped, func(c *sqlstore.Target) bool { return c.Action == sqlstore.Remove })
	return nil
}

// writeOn marks the targets that it has applied, and returns the time if there are any.
func (db *database) writeOn(ctx context.Context, conn *pgx.Conn, targets []*sqlstore.Target, patience time.Duration, applied []bool) (now int64, err error) {
	var direct bool
	if db.prepares {
		if direct, err = isDirect(ctx, conn); err != nil {
			return 0, err
		}
	}
	if direct && !slices.ContainsFunc(targets, needsFunction) {
		return db.writeGuesses(ctx, conn, targets, patience, applied)
	}
	var prepareAs func(string) string
	if direct {
		// Planning a batch of writes costs the server a tenth of its time.
		prepareAs = func(string) string { return "keyactor_write" }
	}
	err = db.send(ctx, conn, prepareAs, db.write(targets, patience), func(_ int, row *fields) {
		now = row.number()
		applied[row.number()-1] = true
	})
	return now, err
}

func (db *database) decide(ctx context.Context, targets []*sqlstore.Target) error {
	var unknown []*sqlstore.Target
	for _, target := range targets {
		if row, ok := target.Guess(); ok {
			row.Ref = guessedRevision
			target.Decide(&row, guessedNow)
		} else {
			unknown = append(unknown, target)
		}
	}
	if len(unknown) == 0 {
		return nil
	}
	rows, now, err := db.readTargets(ctx, unknown)
	for i := 0; err == nil && i < len(unknown); i++ {
		unknown[i].Decide(&rows[i], now)
		unknown[i].VacateFirst(now)
	}
	return err
}

// writeRows takes the arguments of keyactor_write, the table's ID and a lock_timeout.
func (s schema) writeRows() string {
	n := len(writeArgs(nil, ""))
	return fmt.Sprintf("%s, %s WHERE %s AND set_config('lock_timeout', $%d, true) <> ''",
		readClock, s.call("keyactor_write", n), s.sameTable(n+1), n+2)
}

func (db *database) write(targets []*sqlstore.Target, patience time.Duration) []statement {
	return []statement{{db.writeSQL, append(writeArgs(targets, db.schema), db.table.Load(), strconv.FormatInt(patience.Milliseconds(), 10))}}
}

// writeArgs returns the arguments of keyactor_write, which are mostly columns.
func writeArgs(targets []*sqlstore.Target, notice schema) []any {
	// A log entry that was read and then lost in a crash would empty every cache.
	durable := slices.ContainsFunc(targets, func(c *sqlstore.Target) bool { return c.Durable || len(c.Changes) > 0 })
	return slices.Concat(
		[]any{
			durable, rand.Int64N(1 << 62), string(notice),
			column(targets, func(c *sqlstore.Target) int64 { return int64(c.Action) }),
			column(targets, func(c *sqlstore.Target) int64 { return c.Old.Ref }),
			column(targets, func(c *sqlstore.Target) []byte { return c.Old.Token }),
			column(targets, func(c *sqlstore.Target) string { return c.Name }),
			column(targets, func(c *sqlstore.Target) []byte { return c.Slot }),
			column(targets, func(c *sqlstore.Target) []byte { return c.New.LongKey() }),
			column(targets, func(c *sqlstore.Target) []byte { return ifReplaced(c, c.New.Args) }),
			column(targets, func(c *sqlstore.Target) []byte { return ifReplaced(c, c.New.Value) }),
		},
		headColumns(targets), tagColumns(targets), changeColumns(targets))
}

func column[T any](targets []*sqlstore.Target, of func(*sqlstore.Target) T) []T {
	values := make([]T, len(targets))
	for i, target := range targets {
		values[i] = of(target)
	}
	return values
}

// ifReplaced keeps a payload that was only read from being sent back.
func ifReplaced(c *sqlstore.Target, payload []byte) []byte {
	if c.Action == sqlstore.Insert || c.Action == sqlstore.Replace {
		return payload
	}
	return nil
}

func headColumns(targets []*sqlstore.Target) []any {
	columns := make([]any, 0, len(sqlstore.HeadColumns))
	for i := range sqlstore.NumberColumns {
		columns = append(columns, column(targets, func(c *sqlstore.Target) int64 { return *c.New.Numbers()[i] }))
	}
	for i := range sqlstore.BlobColumns {
		columns = append(columns, column(targets, func(c *sqlstore.Target) []byte { return *c.New.Blobs()[i] }))
	}
	return columns
}

// Tags and changes name their target by its position, counted from 1.
func tagColumns(targets []*sqlstore.Target) []any {
	var lostBy, lostTags, gainedBy, gainedTags []int64
	for i, target := range targets {
		lost, gained := target.TagChanges()
		position := []int64{int64(i + 1)}
		lostBy, lostTags = append(lostBy, slices.Repeat(position, len(lost))...), append(lostTags, lost...)
		gainedBy, gainedTags = append(gainedBy, slices.Repeat(position, len(gained))...), append(gainedTags, gained...)
	}
	return []any{lostBy, lostTags, gainedBy, gainedTags}
}

func changeColumns(targets []*sqlstore.Target) []any {
	var by, kinds []int64
	var keys, tags, origins [][]byte
	for i, target := range targets {
		for _, change := range target.Changes {
			by, kinds = append(by, int64(i+1)), append(kinds, int64(change.Kind))
			keys, tags, origins = append(keys, change.Key), append(tags, []byte(change.Tag)), append(origins, []byte(change.Origin))
		}
	}
	return []any{by, kinds, keys, tags, origins}
}
