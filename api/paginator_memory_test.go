package api_test

import (
	"context"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"time"
	"weak"

	"github.com/keyactor/keyactor/api"
)

func TestPaginatorMemory(t *testing.T) {
	bubble(t, "the sweep frees expired, invalidated and replaced results", func(t *testing.T) {
		p := paginate(t, upTo(10), api.PaginatorOptions{PoolSize: 2})
		for _, filter := range []string{"expires", "invalidated", "replaced", "expires"} {
			must(p.Page(t.Context(), filter, api.PageRequest{}))
		}
		equal(t, "invalidated", must(p.Invalidate(t.Context(), "invalidated")), 1)
		isErr(t, p.Set(t.Context(), "replaced", []int{1}), nil)
		pass(0)
		held := p.Stats()
		equal(t, "bytes are counted", held.Bytes > 31*8, true)
		want := api.PaginatorStats{Hits: 1, Misses: 3, Loads: 3, Tables: 2, Results: 4, Rows: 31, Bytes: held.Bytes, Live: 2}
		equal(t, "before the sweep", held, want)
		pass(5 * time.Second)
		equal(t, "after it", p.Stats(), api.PaginatorStats{Hits: 1, Misses: 3, Loads: 3, Tables: 2, Expired: 4})
	})
	for name, options := range map[string]api.PaginatorOptions{"MaxTotalRows": {MaxTotalRows: 35}, "MaxResults": {MaxResults: 3}} {
		bubble(t, name+" evicts the result read longest ago, and frees it at once", func(t *testing.T) {
			p := paginate(t, upTo(10), options)
			for _, filter := range []string{"a", "b", "c", "a", "d", "a", "c"} {
				must(p.Page(t.Context(), filter, api.PageRequest{}))
				pass(time.Millisecond)
			}
			s := p.Stats()
			equal(t, "queries, evictions, rows", [3]int64{s.Loads, s.Evictions, s.Rows}, [3]int64{4, 1, 30})
		})
	}
	bubble(t, "no race among calls, timeouts and evictions strands a result", func(t *testing.T) {
		// Filter n takes n milliseconds to give n rows, and the slowest time out.
		p := paginate(t, func(_ context.Context, filter string) ([]int, error) {
			n := must(strconv.Atoi(filter))
			time.Sleep(time.Duration(n) * time.Millisecond)
			return countdown(n), nil
		}, api.PaginatorOptions{PoolSize: 2, MaxAge: 3 * time.Millisecond, LoadTimeout: 6 * time.Millisecond, MaxTotalRows: 10})
		var callers sync.WaitGroup
		for seed := range uint64(8) {
			callers.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				for range 300 {
					useAtRandom(t, p, random)
				}
			})
		}
		callers.Wait()
		pass(time.Minute)
		s := p.Stats()
		equal(t, "there were timeouts and evictions", s.Timeouts > 0 && s.Evictions > 0, true)
		equal(t, "results, rows, bytes", [3]int64{s.Results, s.Rows, s.Bytes}, [3]int64{})
	})
	bubble(t, "nothing holds swept rows", func(t *testing.T) {
		// Smaller rows would share their allocations with other objects.
		type row struct{ id, _ int64 }
		var rows []weak.Pointer[row]
		p := must(api.NewPaginator(start(t), "rows", func(context.Context, string) ([]*row, error) {
			result := make([]*row, 700)
			for i := range result {
				result[i] = &row{id: int64(i)}
				rows = append(rows, weak.Make(result[i]))
			}
			return result, nil
		}, func(r *row) api.SortKey { return api.SortBy(r.id) }, api.PaginatorOptions{PoolSize: 2}))
		for i := range 60 {
			must(p.Page(t.Context(), strconv.Itoa(i/2), api.PageRequest{}))
		}
		pass(5 * time.Second)
		runtime.GC()
		held := 0
		for _, r := range rows {
			if r.Value() != nil {
				held++
			}
		}
		equal(t, "rows made and held", [2]int{len(rows), held}, [2]int{30 * 700, 0})
	})
}

func useAtRandom(t *testing.T, p *numberPages, random *rand.Rand) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Duration(random.IntN(10))*time.Millisecond)
	defer cancel()
	n := random.IntN(8)
	switch filter := strconv.Itoa(n); random.IntN(12) {
	case 0:
		_, _ = p.Clear(ctx)
	case 1:
		_, _ = p.Invalidate(ctx, filter)
	case 2, 3:
		_ = p.Set(ctx, filter, countdown(n))
	default:
		if page, err := p.Page(ctx, filter, api.PageRequest{}); err == nil && len(page.Items) != n {
			t.Errorf("filter %d has %d items", n, len(page.Items))
		}
	}
}
