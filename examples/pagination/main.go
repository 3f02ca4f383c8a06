// Pagination pages through a SQLite table while rows are inserted and deleted,
// once with cursors and once by page number. Only the cursors show every lasting
// row exactly once.
//
//	go run ./examples/pagination
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/keyactor/keyactor/api"
)

const (
	topic    = "go"
	pageSize = 5
)

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) (err error) {
	folder, err := os.MkdirTemp("", "pagination")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	board, err := openBoard(ctx, filepath.Join(folder, "posts.db"))
	if err != nil {
		return err
	}
	defer board.db.Close()

	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()

	newestFirst := func(p post) api.SortKey { return api.SortBy(api.Desc(p.PostedAt), p.ID) }
	posts, err := api.NewPaginator(rt, "posts", board.list, newestFirst, api.PaginatorOptions{
		MaxAge: time.Minute, DefaultLimit: pageSize,
	})
	if err != nil {
		return err
	}

	fmt.Fprintln(out, "With cursors:")
	err = walk(ctx, out, board, posts, func(page api.Page[post], _ int) api.PageRequest {
		return api.PageRequest{After: page.EndCursor}
	})
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "\nBy number:")
	return walk(ctx, out, board, posts, func(_ api.Page[post], number int) api.PageRequest {
		return api.PageRequest{Number: number + 1}
	})
}

// walk reads every page, and changes the table after each. next gives the
// request that follows a page.
func walk(ctx context.Context, out io.Writer, board *board, posts *api.Paginator[string, post], next func(api.Page[post], int) api.PageRequest) error {
	if err := board.reset(ctx); err != nil {
		return err
	}
	seen := map[int64]int{}
	var request api.PageRequest
	for number := 1; ; number++ {
		// Without this, changes would show only once the result is MaxAge old.
		if _, err := posts.Invalidate(ctx, topic); err != nil {
			return err
		}
		page, err := posts.Page(ctx, topic, request)
		if err != nil {
			return err
		}
		var ids []int64
		for _, p := range page.Items {
			ids = append(ids, p.ID)
			seen[p.ID]++
		}
		fmt.Fprintf(out, "  page %d: %v of %d\n", number, ids, page.Total)
		if !page.HasNext {
			return summarize(ctx, out, board, seen)
		}

		// Two new posts arrive, and the very row that the cursor points at goes.
		if err := errors.Join(board.add(ctx, 2), board.remove(ctx, ids[len(ids)-1])); err != nil {
			return err
		}
		request = next(page, number)
	}
}

func summarize(ctx context.Context, out io.Writer, board *board, seen map[int64]int) error {
	remaining, err := board.list(ctx, topic)
	if err != nil {
		return err
	}
	var lasting, once int
	for _, p := range remaining {
		if p.ID > firstPosts {
			continue
		}
		if lasting++; seen[p.ID] == 1 {
			once++
		}
	}
	_, err = fmt.Fprintf(out, "  %d of the %d posts that were there throughout were seen exactly once\n", once, lasting)
	return err
}
