package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/keyactor/keyactor/api"
)

func pages(ctx context.Context, rt *api.Runtime, out io.Writer) error {
	fruit, err := api.NewPaginator(rt, "fruit", func(context.Context, string) ([]string, error) {
		return []string{"pear", "apple", "fig", "plum", "cherry", "lime", "date"}, nil // an expensive query
	}, func(name string) api.SortKey { return api.SortBy(name) }, api.PaginatorOptions{MaxAge: time.Minute})
	if err != nil {
		return err
	}
	for user, request := range []api.PageRequest{{Limit: 2}, {Limit: 2, Number: 2}, {Limit: 2, Last: true}} {
		page, err := fruit.Page(ctx, "in stock", request)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "  user %d: %v of %d, more: %t\n", user+1, page.Items, page.Total, page.HasNext)
	}
	fmt.Fprintf(out, "  queries: %d\n", fruit.Stats().Loads)
	return nil
}
