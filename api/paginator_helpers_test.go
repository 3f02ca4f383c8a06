package api_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/keyactor/keyactor/api"
)

type numberPages = api.Paginator[string, int]

func byValue(n int) api.SortKey { return api.SortBy(n) }

func paginate(t testing.TB, query func(context.Context, string) ([]int, error), options api.PaginatorOptions) *numberPages {
	return must(api.NewPaginator(start(t), "numbers", query, byValue, options))
}

// countdown returns n down to 1, which is the reverse of sort order.
func countdown(n int) []int {
	rows := make([]int, n)
	for i := range rows {
		rows[i] = n - i
	}
	return rows
}

// numberTable is data that changes under a paginator.
type numberTable struct {
	mu   sync.Mutex
	rows []int
}

func (n *numberTable) query(context.Context, string) ([]int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.rows), nil
}

func (n *numberTable) replace(rows ...int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.rows = rows
}

func upTo(n int) func(context.Context, string) ([]int, error) {
	return (&numberTable{rows: countdown(n)}).query
}

// rows is a query whose result is 1 up to the number that the test gives.
func (g gated) rows(ctx context.Context, _ string) ([]int, error) {
	n, err := g.work(ctx)
	return countdown(n), err
}

// wantPage compares a page with its picture, such as "< [3 4] > of 9", in which
// the arrows stand for HasPrev and HasNext.
func wantPage(t testing.TB, p *numberPages, filter string, request api.PageRequest, want string) api.Page[int] {
	t.Helper()
	page, err := p.Page(context.Background(), filter, request)
	isErr(t, err, nil)
	picture := fmt.Sprint(page.Items)
	if page.HasPrev {
		picture = "< " + picture
	}
	if page.HasNext {
		picture += " >"
	}
	equal(t, "page", fmt.Sprint(picture, " of ", page.Total), want)
	return page
}

func paging(ctx context.Context, p *numberPages, filter string, request api.PageRequest) *later[api.Page[int]] {
	return begin(func() (api.Page[int], error) { return p.Page(ctx, filter, request) })
}
