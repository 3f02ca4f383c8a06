package api_test

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyactor/keyactor/api"
)

func TestPageSelection(t *testing.T) {
	bubble(t, "forward, backward and by number, from one query", func(t *testing.T) {
		p := paginate(t, upTo(5), api.PaginatorOptions{DefaultLimit: 2})
		page := wantPage(t, p, "", api.PageRequest{}, "[1 2] > of 5")
		page = wantPage(t, p, "", api.PageRequest{After: page.EndCursor}, "< [3 4] > of 5")
		wantPage(t, p, "", api.PageRequest{After: page.EndCursor}, "< [5] of 5")

		page = wantPage(t, p, "", api.PageRequest{Last: true}, "< [4 5] of 5")
		page = wantPage(t, p, "", api.PageRequest{Before: page.StartCursor}, "< [2 3] > of 5")
		wantPage(t, p, "", api.PageRequest{Before: page.StartCursor, Last: true}, "[1] > of 5")

		wantPage(t, p, "", api.PageRequest{Number: 1}, "[1 2] > of 5")
		wantPage(t, p, "", api.PageRequest{Number: 3}, "< [5] of 5")
		wantPage(t, p, "", api.PageRequest{Number: 2, Limit: 3}, "< [4 5] of 5")
		equal(t, "queries", p.Stats().Loads, 1)
	})
	bubble(t, "the end stays the end, until rows are added there", func(t *testing.T) {
		table := &numberTable{rows: countdown(4)}
		p := paginate(t, table.query, api.PaginatorOptions{DefaultLimit: 2})
		var ends []api.Page[int]
		last := wantPage(t, p, "", api.PageRequest{Last: true}, "< [3 4] of 4")
		for _, request := range []api.PageRequest{{After: last.EndCursor}, {Number: 3}, {Number: math.MaxInt}} {
			page := wantPage(t, p, "", request, "< [] of 4")
			page = wantPage(t, p, "", api.PageRequest{After: page.EndCursor}, "< [] of 4")
			wantPage(t, p, "", api.PageRequest{Before: page.StartCursor}, "< [3 4] of 4")
			ends = append(ends, page)
		}
		table.replace(countdown(5)...)
		pass(time.Second)
		for _, end := range ends {
			wantPage(t, p, "", api.PageRequest{After: end.EndCursor}, "< [5] of 5")
		}
	})
	bubble(t, "the start stays the start", func(t *testing.T) {
		p := paginate(t, upTo(4), api.PaginatorOptions{DefaultLimit: 2})
		page := wantPage(t, p, "", api.PageRequest{}, "[1 2] > of 4")
		for range 2 {
			page = wantPage(t, p, "", api.PageRequest{Before: page.StartCursor}, "[] > of 4")
		}
		wantPage(t, p, "", api.PageRequest{After: page.EndCursor}, "[1 2] > of 4")
	})
	bubble(t, "an empty result is cached", func(t *testing.T) {
		p := paginate(t, func(context.Context, string) ([]int, error) { return nil, nil }, api.PaginatorOptions{})
		for _, request := range []api.PageRequest{{}, {Last: true}, {Number: 2}} {
			page := wantPage(t, p, "", request, "[] of 0")
			equal(t, "cursors", page.StartCursor+page.EndCursor, "")
			equal(t, "Items is nil", page.Items == nil, false)
		}
		equal(t, "queries", p.Stats().Loads, 1)
	})
	bubble(t, "Limit has a default and a maximum", func(t *testing.T) {
		for _, c := range []struct {
			options     api.PaginatorOptions
			limit, want int
		}{
			{api.PaginatorOptions{}, 0, 20},
			{api.PaginatorOptions{}, math.MaxInt, 1000},
			{api.PaginatorOptions{MaxLimit: 5}, 0, 5},
			{api.PaginatorOptions{DefaultLimit: 1200}, 0, 1200},
			{api.PaginatorOptions{MaxLimit: math.MaxInt}, math.MaxInt, 1500},
		} {
			page := must(paginate(t, upTo(1500), c.options).Page(t.Context(), "", api.PageRequest{Limit: c.limit}))
			equal(t, "items", len(page.Items), c.want)
		}
	})
	bubble(t, "a bad request runs no query", func(t *testing.T) {
		p := paginate(t, upTo(1), api.PaginatorOptions{})
		for _, request := range []api.PageRequest{
			{Limit: -1}, {Number: -1}, {After: "a", Before: "b"}, {After: "a", Last: true}, {After: "a", Number: 1}, {Last: true, Number: 1},
		} {
			isErr(t, errOf(p.Page(t.Context(), "", request)), api.ErrInvalid)
		}
		for _, request := range []api.PageRequest{{After: "junk"}, {Before: "?"}, {After: strings.Repeat("A", 1<<20)}} {
			isErr(t, errOf(p.Page(t.Context(), "", request)), api.ErrInvalidCursor)
		}
		equal(t, "queries", p.Stats().Loads, 0)
	})
	bubble(t, "no one else sees changes to a slice of rows", func(t *testing.T) {
		rows := countdown(3)
		p := paginate(t, func(context.Context, string) ([]int, error) { return rows, nil }, api.PaginatorOptions{})
		clear(wantPage(t, p, "", api.PageRequest{}, "[1 2 3] of 3").Items)
		equal(t, "the query's slice is as it was", slices.Equal(rows, countdown(3)), true)
		clear(rows)
		wantPage(t, p, "", api.PageRequest{}, "[1 2 3] of 3")
	})
}

func TestPagesFollowAPlainStableSort(t *testing.T) {
	type task struct {
		Due      *time.Time
		Priority float64
		Title    string
		Serial   int
	}
	dueOrder := func(t task) int64 {
		if t.Due == nil {
			return math.MinInt64
		}
		return t.Due.Unix()
	}
	p := must(api.NewPaginator(start(t), "tasks",
		func(_ context.Context, tasks []task) ([]task, error) { return tasks, nil },
		func(t task) api.SortKey { return api.SortBy(t.Due, api.Desc(t.Priority), t.Title) }, api.PaginatorOptions{}))
	tasks := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) task {
		return task{
			Due:      rapid.SampledFrom([]*time.Time{nil, new(time.Unix(-5, 0)), new(time.Unix(1e10, 0))}).Draw(t, "due"),
			Priority: rapid.SampledFrom([]float64{-1.5, 0, 2}).Draw(t, "priority"),
			Title:    rapid.SampledFrom([]string{"", "a", "ab"}).Draw(t, "title"),
		}
	}), 0, 60)

	rapid.Check(t, func(t *rapid.T) {
		rows, limit := tasks.Draw(t, "rows"), rapid.IntRange(1, 7).Draw(t, "limit")
		for i := range rows {
			rows[i].Serial = i
		}
		want := slices.SortedStableFunc(slices.Values(rows), func(a, b task) int {
			return cmp.Or(cmp.Compare(dueOrder(a), dueOrder(b)), cmp.Compare(b.Priority, a.Priority), cmp.Compare(a.Title, b.Title))
		})
		var forward, backward, numbered []task
		var ahead, behind api.Page[task]
		for number := 1; number == 1 || ahead.HasNext; number++ {
			ahead = must(p.Page(context.Background(), rows, api.PageRequest{Limit: limit, After: ahead.EndCursor}))
			behind = must(p.Page(context.Background(), rows, api.PageRequest{Limit: limit, Before: behind.StartCursor, Last: true}))
			forward, backward = append(forward, ahead.Items...), append(behind.Items, backward...)
			numbered = append(numbered, must(p.Page(context.Background(), rows, api.PageRequest{Limit: limit, Number: number})).Items...)
		}
		for _, got := range [][]task{forward, backward, numbered} {
			if !slices.EqualFunc(got, want, func(a, b task) bool { return a.Serial == b.Serial }) {
				t.Fatalf("got %v, want %v", got, want)
			}
		}
	})
}
