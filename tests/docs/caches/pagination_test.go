package caches

import (
	"context"
	"database/sql"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

type (
	Filter  struct{ Tenant, Category string }
	Product struct {
		ID        int
		CreatedAt time.Time
	}
	Edge struct {
		Node   Product
		Cursor string
	}
	Task struct {
		ID  int
		Due sql.NullTime
	}
)

func walk(ctx context.Context, rt *api.Runtime, loadProducts func(context.Context, string, string) ([]Product, error), show func([]Product)) error {
	type Filter struct{ Tenant, Category string }

	products, err := api.NewPaginator(rt, "products",
		func(ctx context.Context, f Filter) ([]Product, error) {
			return loadProducts(ctx, f.Tenant, f.Category) // All the rows, in any order.
		},
		func(p Product) api.SortKey { return api.SortBy(api.Desc(p.CreatedAt), p.ID) },
		api.PaginatorOptions{MaxAge: 30 * time.Second})
	if err != nil {
		return err
	}

	request := api.PageRequest{Limit: 50}
	for {
		page, err := products.Page(ctx, Filter{Tenant: "acme", Category: "books"}, request)
		if err != nil {
			return err
		}
		show(page.Items)
		if !page.HasNext {
			break
		}
		request.After = page.EndCursor
	}
	return nil
}

func nullsLast(task Task) api.SortKey {
	return api.SortBy(!task.Due.Valid, task.Due, task.ID)
}

func relay(ctx context.Context, products *api.Paginator[Filter, Product], filter Filter, first int, after string, edges []Edge) error {
	page, err := products.Page(ctx, filter, api.PageRequest{Limit: first, After: after, ItemCursors: true})
	if err != nil {
		return err
	}
	for i, product := range page.Items {
		edges = append(edges, Edge{Node: product, Cursor: page.Cursors[i]})
	}
	return use(edges, nil)
}

func standalone(ctx context.Context, products *api.Paginator[Filter, Product], cursor string, caller struct{ Tenant string }, errForbidden error) error {
	filter, err := products.FilterOf(cursor)
	if err != nil {
		return err
	}
	if filter.Tenant != caller.Tenant {
		return errForbidden
	}
	page, err := products.PageByCursor(ctx, api.PageRequest{After: cursor})
	return use(page, err)
}

func receive(ctx actor.Context, products *api.Paginator[Filter, Product], show func([]Product), showError func(error)) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		ctx.Request(products.PID(), &messages.Page{Filter: Filter{Tenant: "acme"}, Limit: 50})
	case *messages.Paged:
		if message.Err != nil {
			showError(message.Err)
			return
		}
		show(message.Items.([]Product))
	}
}

var _ = []any{walk, nullsLast, relay, standalone, receive}
