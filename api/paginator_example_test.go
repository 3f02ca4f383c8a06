package api_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/keyactor/keyactor/api"
)

func ExamplePaginator() {
	type Product struct {
		ID    int
		Name  string
		Price int
	}
	listProducts := func(_ context.Context, category string) ([]Product, error) {
		fmt.Println("querying", category)
		return []Product{{1, "kettle", 30}, {2, "pan", 45}, {3, "whisk", 5}, {4, "pot", 45}, {5, "ladle", 8}}, nil
	}

	ctx := context.Background()
	rt, err := api.Start(api.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer rt.Close(ctx)

	products, err := api.NewPaginator(rt, "products", listProducts,
		func(p Product) api.SortKey { return api.SortBy(api.Desc(p.Price), p.ID) },
		api.PaginatorOptions{MaxAge: api.Forever})
	if err != nil {
		log.Fatal(err)
	}

	request := api.PageRequest{Limit: 2}
	for {
		page, err := products.Page(ctx, "kitchen", request)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(page.Items)
		if !page.HasNext {
			break
		}
		request.After = page.EndCursor
	}

	_, err = products.Page(ctx, "garden", request)
	fmt.Println(errors.Is(err, api.ErrInvalidCursor))
	// Output:
	// querying kitchen
	// [{2 pan 45} {4 pot 45}]
	// [{1 kettle 30} {5 ladle 8}]
	// [{3 whisk 5}]
	// true
}

func ExampleSortBy() {
	type Task struct {
		Title    string
		Assignee *string
		Urgent   bool
	}
	ctx := context.Background()
	rt, _ := api.Start(api.Config{})
	defer rt.Close(ctx)

	tasks, _ := api.NewPaginator(rt, "tasks",
		func(context.Context, struct{}) ([]Task, error) {
			return []Task{{"assigned", new("ops"), false}, {"open", nil, false}, {"urgent", new("ops"), true}}, nil
		},
		func(t Task) api.SortKey { return api.SortBy(api.Desc(t.Urgent), t.Assignee, t.Title) },
		api.PaginatorOptions{})

	page, _ := tasks.Page(ctx, struct{}{}, api.PageRequest{})
	for _, task := range page.Items {
		fmt.Println(task.Title)
	}
	// Output:
	// urgent
	// open
	// assigned
}

func ExamplePaginator_Set() {
	ctx := context.Background()
	rt, _ := api.Start(api.Config{})
	defer rt.Close(ctx)

	scores, _ := api.NewPaginator(rt, "scores",
		func(context.Context, string) ([]int, error) { return []int{1}, nil },
		func(score int) api.SortKey { return api.SortBy(api.Desc(score)) },
		api.PaginatorOptions{MaxAge: api.Forever})

	_ = scores.Set(ctx, "today", []int{70, 90, 80})
	page, _ := scores.Page(ctx, "today", api.PageRequest{})
	fmt.Println(page.Items, "after", scores.Stats().Loads, "queries")

	_, _ = scores.Invalidate(ctx, "today")
	page, _ = scores.Page(ctx, "today", api.PageRequest{})
	fmt.Println(page.Items, "after", scores.Stats().Loads, "query")
	// Output:
	// [90 80 70] after 0 queries
	// [1] after 1 query
}
