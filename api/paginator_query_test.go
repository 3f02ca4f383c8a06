package api_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestPaginatorQueries(t *testing.T) {
	first := api.PageRequest{}
	bubble(t, "a herd shares a query that outlasts MaxAge", func(t *testing.T) {
		gate := make(gated)
		p := paginate(t, gate.rows, api.PaginatorOptions{MaxAge: time.Nanosecond})
		var herd []*later[api.Page[int]]
		for i := range 50 {
			herd = append(herd, paging(t.Context(), p, "", api.PageRequest{Limit: 1, Number: i + 1}))
		}
		pass(time.Minute)
		gate.give(50)
		for i, caller := range herd {
			equal(t, "item", must(caller.result()).Items[0], i+1)
		}
		equal(t, "queries", p.Stats().Loads, 1)
	})
	bubble(t, "a waiter takes over after a crash, and another may leave", func(t *testing.T) {
		gate := make(gated)
		p := paginate(t, gate.rows, api.PaginatorOptions{})
		impatient, leave := context.WithCancel(t.Context())
		crashes, leaves, stays := paging(t.Context(), p, "", first), paging(impatient, p, "", first), paging(t.Context(), p, "", first)
		gate.end(panics)
		leave()
		isErr(t, errOf(crashes.result()), api.ErrCrashed)
		isErr(t, errOf(leaves.result()), context.Canceled)
		gate.give(3)
		equal(t, "total", must(stays.result()).Total, 3)
	})
	bubble(t, "errors are not cached", func(t *testing.T) {
		gate := make(gated)
		p := paginate(t, gate.rows, api.PaginatorOptions{LoadTimeout: time.Second})
		for _, err := range []error{errBoom, api.ErrNotFound, errBoom} {
			caller := paging(t.Context(), p, "", first)
			gate.fail(err)
			isErr(t, errOf(caller.result()), err)
		}
		isErr(t, errOf(p.Page(t.Context(), "", first)), api.ErrTimeout)
	})
	bubble(t, "a result lasts for MaxAge", func(t *testing.T) {
		table := &numberTable{rows: []int{1}}
		p := paginate(t, table.query, api.PaginatorOptions{})
		wantPage(t, p, "", first, "[1] of 1")
		table.replace(2)
		pass(500*time.Millisecond - 1)
		wantPage(t, p, "", first, "[1] of 1")
		pass(1)
		wantPage(t, p, "", first, "[2] of 1")
	})
	bubble(t, "filters with equal contents share a result", func(t *testing.T) {
		p := must(api.NewPaginator(start(t), "tagged",
			func(_ context.Context, tags map[string][]int) ([]int, error) { return tags["a"], nil }, byValue, api.PaginatorOptions{}))
		for _, n := range []int{1, 1, 2} {
			equal(t, "item", must(p.Page(t.Context(), map[string][]int{"a": {n}, "b": nil}, first)).Items[0], n)
		}
		equal(t, "queries", p.Stats().Loads, 2)
	})
	bubble(t, "an invalidation or a Set overtakes a running query", func(t *testing.T) {
		gate := make(gated)
		p := paginate(t, gate.rows, api.PaginatorOptions{})
		early := paging(t.Context(), p, "", first)
		must(p.Invalidate(t.Context(), ""))
		late := paging(t.Context(), p, "", first)
		gate.give(1)
		equal(t, "the totals of the fresh query", [2]int{must(early.result()).Total, must(late.result()).Total}, [2]int{1, 1})
		must(p.Invalidate(t.Context(), ""))
		late = paging(t.Context(), p, "", first)
		isErr(t, p.Set(t.Context(), "", []int{9, 8}), nil)
		gate.give(3)
		must(late.result())
		wantPage(t, p, "", first, "[8 9] of 2")
		isErr(t, p.Maintain(t.Context()), nil)
		equal(t, "rows held", p.Stats().Rows, 2)
	})
	bubble(t, "a refused result leaves none behind", func(t *testing.T) {
		sortKey := func(n int) api.SortKey {
			switch n {
			case -1:
				return api.SortBy(n, []string{})
			case -2:
				return api.SortKey{}
			case -3:
				panic("kaboom")
			}
			return byValue(n)
		}
		table := &numberTable{}
		p := must(api.NewPaginator(start(t), "numbers", table.query, sortKey, api.PaginatorOptions{MaxRows: 3}))
		for _, c := range []struct {
			rows []int
			err  error
			text string
		}{
			{[]int{1, -1}, api.ErrInvalid, "part 2 of the sort key has type []string"},
			{[]int{-2}, api.ErrInvalid, "no parts"},
			{[]int{-3}, api.ErrCrashed, "kaboom"},
			{countdown(4), api.ErrOverloaded, "4 rows; MaxRows is 3"},
		} {
			isErr(t, p.Set(t.Context(), "", countdown(3)), nil)
			table.replace(c.rows...)
			for _, err := range []error{p.Set(t.Context(), "", c.rows), errOf(p.Page(t.Context(), "", first))} {
				isErr(t, err, c.err)
				equal(t, err.Error(), strings.Contains(err.Error(), c.text), true)
			}
			isErr(t, p.Maintain(t.Context()), nil)
			equal(t, "results held", p.Stats().Results, 0)
		}
	})
	bubble(t, "the runtime clears and closes it", func(t *testing.T) {
		rt, gate := start(t), make(gated)
		p := must(api.NewPaginator(rt, "shop.items", gate.rows, byValue, api.PaginatorOptions{}))
		isErr(t, p.Set(t.Context(), "a", nil), nil)
		equal(t, "cleared", must(rt.Clear(t.Context(), "shop.")), 1)
		isErr(t, p.Set(t.Context(), "b", nil), nil)
		waiting := paging(t.Context(), p, "a", first)
		_ = rt.Close(ended())
		for _, err := range []error{
			errOf(waiting.result()), errOf(p.Page(t.Context(), "b", first)), p.Set(t.Context(), "b", nil), p.Maintain(t.Context()),
		} {
			isErr(t, err, api.ErrClosed)
		}
	})
}

func TestAPageIsWholeWhileItsResultIsReplaced(t *testing.T) {
	const size = 600
	version := func(v int) []int {
		rows := countdown(size)
		for i := range rows {
			rows[i] += v * size
		}
		return rows
	}
	p := paginate(t, upTo(size), api.PaginatorOptions{PoolSize: 1, MaxAge: time.Millisecond, MaxTotalRows: size})
	written := make(chan error)
	go func() {
		var err error
		for v := 0; v < 100 && err == nil; v++ {
			err = p.Set(context.Background(), "", version(v))
		}
		written <- err
	}()
	for {
		items := must(p.Page(t.Context(), "", api.PageRequest{Limit: size})).Items
		slices.Reverse(items)
		equal(t, "all of one version", slices.Equal(items, version(items[0]/size-1)), true)
		select {
		case err := <-written:
			isErr(t, err, nil)
			return
		default:
		}
	}
}

func TestPaginatorOptionsAreChecked(t *testing.T) {
	rt := start(t)
	refused := map[string]error{
		"query":       errOf(api.NewPaginator[string](rt, "p", nil, byValue, api.PaginatorOptions{})),
		"sortKey":     errOf(api.NewPaginator(rt, "p", upTo(1), nil, api.PaginatorOptions{})),
		"of chan int": errOf(api.NewPaginator(rt, "p", func(context.Context, chan int) ([]int, error) { return nil, nil }, byValue, api.PaginatorOptions{})),
	}
	for field, options := range map[string]api.PaginatorOptions{
		"MaxAge": {MaxAge: -1}, "SweepInterval": {SweepInterval: 5}, "PoolSize (-1)": {PoolSize: -1}, "PoolSize": {PoolSize: 1 << 30},
		"MaxLimit": {MaxLimit: -1}, "DefaultLimit": {DefaultLimit: 3, MaxLimit: 2}, "MaxRows": {MaxRows: 3, MaxTotalRows: 2},
		"MaxTotalRows": {MaxTotalRows: -1}, "MaxResults": {MaxResults: -1}, "Secret": {Secret: []byte("short")}, "LoadTimeout": {LoadTimeout: -1},
	} {
		refused[field] = errOf(api.NewPaginator(rt, "p", upTo(1), byValue, options))
	}
	for field, err := range refused {
		isErr(t, err, api.ErrInvalid)
		equal(t, err.Error()+" names "+field, strings.Contains(err.Error(), field), true)
	}
}
