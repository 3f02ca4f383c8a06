package api

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/messages"
)

func TestTheDirectoryForgetsEveryFilter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt, _ := Start(Config{})
		defer rt.Close(t.Context())
		// The slowest queries time out, and their results come too late.
		p, _ := NewPaginator(rt, "numbers", func(_ context.Context, n int) ([]int, error) {
			time.Sleep(time.Duration(n) * time.Millisecond)
			return []int{n}, nil
		}, func(n int) SortKey { return SortBy(n) },
			PaginatorOptions{StandaloneCursors: true, MaxAge: 3 * time.Millisecond, LoadTimeout: 6 * time.Millisecond, MaxResults: 2})
		root := p.env.Root
		var callers sync.WaitGroup
		for caller := range 4 {
			callers.Go(func() {
				for i := range 100 {
					filter := (i*7 + caller) % 8
					page, _ := p.Page(t.Context(), filter, PageRequest{})
					root.Send(p.PID(), []any{&messages.Put{Key: filter, Value: []int{filter, filter}}, &messages.Invalidate{Key: filter}}[i%3/2])
					root.Send(p.PID(), &messages.Page{ByCursor: true, After: page.EndCursor})
					if next, _ := p.PageByCursor(t.Context(), PageRequest{After: page.EndCursor}); len(next.Items) > 0 && next.Items[0] != filter {
						t.Errorf("a cursor of filter %d led to %v", filter, next.Items)
					}
				}
			})
		}
		callers.Wait()
		time.Sleep(time.Minute)
		if filters, writes := p.directory.filters.Size(), len(p.directory.writes.filters); filters+writes > 0 || p.Stats().Expired == 0 {
			t.Errorf("it lists %d filters and %d writes, after %+v", filters, writes, p.Stats())
		}
	})
}
