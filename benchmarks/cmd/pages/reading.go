package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

const (
	resultRows = 100_000
	turnLength = 100 * time.Millisecond
)

type contender struct {
	name string
	page pager
	// cursors has the cursor that leads to each page; the first is empty.
	cursors []string
}

// depths pick the cursors to measure. The second page is the first that has a cursor to read.
var depths = []struct {
	name string
	pick func(cursors []string) []string
}{
	{"first", func(cursors []string) []string { return cursors[:1] }},
	{"second", func(cursors []string) []string { return cursors[1:2] }},
	{"middle", func(cursors []string) []string { return cursors[len(cursors)/2:][:1] }},
	{"last", func(cursors []string) []string { return cursors[len(cursors)-1:] }},
	{"random", func(cursors []string) []string {
		all := slices.Clone(cursors)
		rand.New(rand.NewPCG(3, 4)).Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		return all
	}},
}

// newContenders puts SQLite first, and checks that all give the same pages.
func newContenders(ctx context.Context, rt *api.Runtime, db *sql.DB, items []item) ([]*contender, error) {
	keyset, keysetErr := sqlitePager(ctx, db, items)
	plain, plainErr := paginatorPager(rt, "plain", items, nil)
	sealed, sealedErr := paginatorPager(rt, "sealed", items, []byte("a secret for measuring only"))
	if err := errors.Join(keysetErr, plainErr, sealedErr); err != nil {
		return nil, err
	}
	contenders := []*contender{
		{name: "SQLite keyset", page: keyset}, {name: "paginator", page: plain},
		{name: "paginator, sealed", page: sealed}, {name: "sorted slice", page: slicePager(items)},
	}
	want := slices.SortedFunc(slices.Values(items), newestFirst)
	for _, c := range contenders {
		if err := c.collectCursors(ctx, want); err != nil {
			return nil, fmt.Errorf("%s: %w", c.name, err)
		}
	}
	return contenders, nil
}

func (c *contender) collectCursors(ctx context.Context, want []item) error {
	cursor := ""
	for rows := range slices.Chunk(want, pageSize) {
		c.cursors = append(c.cursors, cursor)
		page, err := c.page(ctx, cursor)
		if err != nil {
			return err
		}
		if !slices.Equal(page.Items, rows) {
			return fmt.Errorf("page %d is wrong", len(c.cursors))
		}
		cursor = page.EndCursor
	}
	return nil
}

func (c *contender) timePerPage(ctx context.Context, cursors []string) (time.Duration, error) {
	const between = 64
	runtime.GC()
	began, pages := time.Now(), 0
	for ; pages%between != 0 || time.Since(began) < turnLength; pages++ {
		if _, err := c.page(ctx, cursors[pages%len(cursors)]); err != nil {
			return 0, err
		}
	}
	return time.Since(began) / time.Duration(pages), nil
}

func measureReading(ctx context.Context, table io.Writer, rt *api.Runtime, folder string, rounds int) error {
	db, err := sql.Open("sqlite", filepath.Join(folder, "items.db"))
	if err != nil {
		return err
	}
	defer db.Close()
	contenders, err := newContenders(ctx, rt, db, shuffledItems(resultRows))
	if err != nil {
		return err
	}
	times := map[[2]int][]time.Duration{}
	for range rounds {
		for d, depth := range depths {
			for i, c := range contenders {
				took, err := c.timePerPage(ctx, depth.pick(c.cursors))
				if err != nil {
					return err
				}
				times[[2]int{i, d}] = append(times[[2]int{i, d}], took)
			}
		}
	}

	fmt.Fprintf(table, "\nA page of %d rows out of %d, with its cursors (times the speed of SQLite)\n", pageSize, resultRows)
	for _, depth := range depths {
		fmt.Fprintf(table, "\t%s", depth.name)
	}
	for i, c := range contenders {
		fmt.Fprintf(table, "\n%s", c.name)
		for d := range depths {
			own, keyset := bench.Median(times[[2]int{i, d}]), bench.Median(times[[2]int{0, d}])
			fmt.Fprintf(table, "\t%d ns (%.0f)", own.Nanoseconds(), float64(keyset)/float64(own))
		}
	}
	_, err = fmt.Fprintln(table)
	return err
}
