package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

// neighbourRows is the size of the result that is read while another is stored.
const neighbourRows = 1000

// storer has one table, so that a large result shares it with its neighbour.
type storer struct {
	paginator *api.Paginator[string, item]
	// next is what the query returns.
	next []item
}

func measureStoring(ctx context.Context, table io.Writer, rt *api.Runtime, rounds int) (err error) {
	s := &storer{}
	s.paginator, err = api.NewPaginator(rt, "storing", func(context.Context, string) ([]item, error) { return s.next, nil },
		newestFirstKey, api.PaginatorOptions{MaxAge: api.Forever, PoolSize: 1})
	if err != nil {
		return err
	}
	if err := s.paginator.Set(ctx, "neighbour", shuffledItems(neighbourRows)); err != nil {
		return err
	}
	fmt.Fprint(table, "\nStoring a result\n\tshuffled\tin order\tplain sort, shuffled\n")
	for _, count := range []int{100_000, 1_000_000} {
		shuffled := shuffledItems(count)
		inOrder := slices.SortedFunc(slices.Values(shuffled), newestFirst)
		work := []func() error{
			func() error { return s.store(ctx, shuffled) },
			func() error { return s.store(ctx, inOrder) },
			func() error { slices.SortFunc(slices.Clone(shuffled), newestFirst); return nil },
		}
		times := make([][]time.Duration, len(work))
		for turn := range rounds * len(work) {
			i := turn % len(work)
			runtime.GC()
			began := time.Now()
			err := work[i]()
			times[i] = append(times[i], time.Since(began).Round(100*time.Microsecond))
			if err = errors.Join(err, s.free(ctx)); err != nil {
				return err
			}
		}
		fmt.Fprintf(table, "%d rows\t%v\t%v\t%v\n", count, bench.Median(times[0]), bench.Median(times[1]), bench.Median(times[2]))
	}
	return s.measureNeighbour(ctx, table, shuffledItems(1_000_000))
}

func (s *storer) store(ctx context.Context, items []item) error {
	s.next = items
	_, err := s.paginator.Page(ctx, category, api.PageRequest{})
	return err
}

func (s *storer) free(ctx context.Context) error {
	s.next = nil
	_, err := s.paginator.Invalidate(ctx, category)
	return errors.Join(err, s.paginator.Maintain(ctx))
}

// measureNeighbour reads another filter's pages while the items are stored, and
// then weighs the heap with them and after their sweep.
func (s *storer) measureNeighbour(ctx context.Context, out io.Writer, items []item) error {
	before, stored := heapBytes(), make(chan error, 1)
	go func() { stored <- s.store(ctx, items) }()
	var times []time.Duration
	for len(stored) == 0 || len(times) == 0 {
		began := time.Now()
		if _, err := s.paginator.Page(ctx, "neighbour", api.PageRequest{Number: 1 + len(times)%(neighbourRows/pageSize)}); err != nil {
			return err
		}
		times = append(times, time.Since(began))
	}
	slices.Sort(times)
	fmt.Fprintf(out, "\nWhile %d rows were stored in its table, another filter served %d pages: median %v, 99.9%% within %v, longest %v.\n",
		len(items), len(times), bench.Median(times), times[len(times)*999/1000], times[len(times)-1])

	held := heapBytes() - before
	if err := errors.Join(<-stored, s.free(ctx)); err != nil {
		return err
	}
	_, err := fmt.Fprintf(out, "The result added %.1f bytes a row to the heap, and %d bytes in all after its sweep.\n",
		float64(held)/float64(len(items)), heapBytes()-before)
	runtime.KeepAlive(items)
	return err
}

func heapBytes() int64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
