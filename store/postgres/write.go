package postgres

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/keyactor/keyactor/internal/sqlstore"
)

// keyactor_write knows a guess by its revision, and counts its times from guessedNow.
const (
	guessedRevision = -1
	guessedNow      = 1
)

// Apply takes at most two round trips for any number of cells, and holds no lock
// between them: the second writes only the rows that are still as the first found
// them. Cells with a guess need no first.
func (db *database) Apply(ctx context.Context, cells []*sqlstore.Cell) error {
	slices.SortFunc(cells, func(a, b *sqlstore.Cell) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), bytes.Compare(a.Slot, b.Slot))
	})
	if err := db.decide(ctx, cells); err != nil {
		return forBatcher(err)
	}
	writing := slices.DeleteFunc(slices.Clone(cells), func(c *sqlstore.Cell) bool { return !c.Writes() })
	if len(writing) == 0 {
		return nil
	}
	var now int64
	applied := make([]bool, len(writing))
	broke, err := db.exchange(ctx, []statement{{db.writeSQL, writeArgs(writing, db.schema)}}, func(_ int, row *fields) {
		now = row.number()
		applied[row.number()-1] = true
	})
	switch {
	case broke:
		return sqlstore.Interrupted{Err: err}
	case err != nil:
		return forBatcher(err)
	}
	for i, cell := range writing {
		if !applied[i] {
			cell.Retry()
		} else if cell.Old.Ref == guessedRevision {
			cell.Decide(&cell.Old, now) // The same decision, with the times that were written.
		}
	}
	return nil
}

func (db *database) decide(ctx context.Context, cells []*sqlstore.Cell) error {
	var unknown []*sqlstore.Cell
	for _, cell := range cells {
		if row, ok := cell.Guess(); ok {
			row.Ref = guessedRevision
			cell.Decide(&row, guessedNow)
		} else {
			unknown = append(unknown, cell)
		}
	}
	if len(unknown) == 0 {
		return nil
	}
	rows, now, err := db.readCells(ctx, unknown)
	for i := 0; err == nil && i < len(unknown); i++ {
		unknown[i].Decide(&rows[i], now)
	}
	return err
}

var writeRows = func() string {
	placeholders := make([]string, len(writeArgs(nil, "")))
	for i := range placeholders {
		placeholders[i] = fmt.Sprint("$", i+1)
	}
	return readClock + ", {schema}.keyactor_write(" + strings.Join(placeholders, ", ") + ")"
}()

// writeArgs returns the arguments of keyactor_write, which are mostly columns.
func writeArgs(cells []*sqlstore.Cell, notice schema) []any {
	// A log entry that was read and then lost in a crash would empty every cache.
	durable := slices.ContainsFunc(cells, func(c *sqlstore.Cell) bool { return c.Durable || len(c.Changes) > 0 })
	return slices.Concat(
		[]any{
			durable, rand.Int64N(1 << 62), string(notice),
			column(cells, func(c *sqlstore.Cell) int64 { return int64(c.Action) }),
			column(cells, func(c *sqlstore.Cell) int64 { return c.Old.Ref }),
			column(cells, func(c *sqlstore.Cell) []byte { return c.Old.Token }),
			column(cells, func(c *sqlstore.Cell) string { return c.Name }),
			column(cells, func(c *sqlstore.Cell) []byte { return c.Slot }),
			column(cells, func(c *sqlstore.Cell) []byte { return c.New.LongKey() }),
			column(cells, func(c *sqlstore.Cell) []byte { return ifReplaced(c, c.New.Args) }),
			column(cells, func(c *sqlstore.Cell) []byte { return ifReplaced(c, c.New.Value) }),
		},
		headColumns(cells), tagColumns(cells), changeColumns(cells))
}

func column[T any](cells []*sqlstore.Cell, of func(*sqlstore.Cell) T) []T {
	values := make([]T, len(cells))
	for i, cell := range cells {
		values[i] = of(cell)
	}
	return values
}

// ifReplaced keeps a payload that was only read from being sent back.
func ifReplaced(c *sqlstore.Cell, payload []byte) []byte {
	if c.Action == sqlstore.Insert || c.Action == sqlstore.Replace {
		return payload
	}
	return nil
}

func headColumns(cells []*sqlstore.Cell) []any {
	columns := make([]any, 0, len(sqlstore.HeadColumns))
	for i := range sqlstore.NumberColumns {
		columns = append(columns, column(cells, func(c *sqlstore.Cell) int64 { return *c.New.Numbers()[i] }))
	}
	for i := range sqlstore.BlobColumns {
		columns = append(columns, column(cells, func(c *sqlstore.Cell) []byte { return *c.New.Blobs()[i] }))
	}
	return columns
}

// Tags and changes name their cell by its position, counted from 1.
func tagColumns(cells []*sqlstore.Cell) []any {
	var lostBy, lostTags, gainedBy, gainedTags []int64
	for i, cell := range cells {
		lost, gained := cell.TagChanges()
		position := []int64{int64(i + 1)}
		lostBy, lostTags = append(lostBy, slices.Repeat(position, len(lost))...), append(lostTags, lost...)
		gainedBy, gainedTags = append(gainedBy, slices.Repeat(position, len(gained))...), append(gainedTags, gained...)
	}
	return []any{lostBy, lostTags, gainedBy, gainedTags}
}

func changeColumns(cells []*sqlstore.Cell) []any {
	var by, kinds []int64
	var keys, tags, origins [][]byte
	for i, cell := range cells {
		for _, change := range cell.Changes {
			by, kinds = append(by, int64(i+1)), append(kinds, int64(change.Kind))
			keys, tags, origins = append(keys, change.Key), append(tags, []byte(change.Tag)), append(origins, []byte(change.Origin))
		}
	}
	return []any{by, kinds, keys, tags, origins}
}
