package api_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/api"
)

func ExamplePaginator_PageByCursor() {
	ctx := context.Background()
	rt, _ := api.Start(api.Config{})
	defer rt.Close(ctx)

	invoices, _ := api.NewPaginator(rt, "invoices",
		func(context.Context, string) ([]int, error) { return []int{1, 2, 3, 4}, nil },
		func(id int) api.SortKey { return api.SortBy(id) },
		api.PaginatorOptions{MaxAge: api.Forever, DefaultLimit: 2, StandaloneCursors: true})

	first, _ := invoices.Page(ctx, "acme", api.PageRequest{})
	next := api.PageRequest{After: first.EndCursor}
	second, _ := invoices.PageByCursor(ctx, next)
	fmt.Println(second.Items)

	_, _ = invoices.Invalidate(ctx, "acme")
	_, err := invoices.PageByCursor(ctx, next)
	fmt.Println(errors.Is(err, api.ErrNotCached))
	// Output:
	// [3 4]
	// true
}

func ExamplePaginator_FilterOf() {
	type Filter struct{ Tenant, Status string }
	ctx := context.Background()
	rt, _ := api.Start(api.Config{})
	defer rt.Close(ctx)

	invoices, _ := api.NewPaginator(rt, "invoices",
		func(context.Context, Filter) ([]int, error) { return []int{1, 2, 3, 4}, nil },
		func(id int) api.SortKey { return api.SortBy(id) },
		api.PaginatorOptions{MaxAge: api.Forever, StandaloneCursors: true})
	page, _ := invoices.Page(ctx, Filter{"acme", "open"}, api.PageRequest{Limit: 2})

	for _, caller := range []string{"acme", "globex"} {
		filter, err := invoices.FilterOf(page.EndCursor)
		fmt.Println(caller, "may go on:", err == nil && filter.Tenant == caller)
	}
	// Output:
	// acme may go on: true
	// globex may go on: false
}

func ExamplePageRequest_itemCursors() {
	ctx := context.Background()
	rt, _ := api.Start(api.Config{})
	defer rt.Close(ctx)

	planets, _ := api.NewPaginator(rt, "planets",
		func(context.Context, struct{}) ([]string, error) { return []string{"Venus", "Mars", "Earth"}, nil },
		func(name string) api.SortKey { return api.SortBy(name) }, api.PaginatorOptions{})

	page, _ := planets.Page(ctx, struct{}{}, api.PageRequest{ItemCursors: true})
	for i, node := range page.Items {
		rest, _ := planets.Page(ctx, struct{}{}, api.PageRequest{After: page.Cursors[i]})
		fmt.Println("after", node, rest.Items)
	}
	// Output:
	// after Earth [Mars Venus]
	// after Mars [Venus]
	// after Venus []
}
