package pool

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"
)

func TestAResultReadsLikeAStablySortedSlice(t *testing.T) {
	p := startPool(t, 2)
	groups := []string{"", "a", "a\x00", "a long shared start 1", "a long shared start 2"}
	rapid.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		rows := make([]row, rapid.IntRange(0, 3).Draw(t, "blocks")*blockRows+rapid.IntRange(0, blockRows).Draw(t, "more"))
		used, ranks := groups[rapid.IntRange(0, len(groups)-1).Draw(t, "groups"):], rapid.IntRange(1, 2000).Draw(t, "ranks")
		for i := range rows {
			rows[i] = row{used[random.IntN(len(used))], random.IntN(ranks), i}
		}
		want := slices.Clone(rows)
		result, err := p.Store(context.Background(), rows, byRowKey)
		if err != nil || !slices.Equal(rows, want) {
			t.Fatalf("Store changed its argument, or failed: %v", err)
		}
		slices.SortStableFunc(want, func(a, b row) int { return cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(b.Rank, a.Rank)) })

		wantSearch := func(place string, index int, found bool) {
			if gotIndex, gotFound := result.Search(place); gotIndex != index || gotFound != found {
				t.Fatalf("Search(%x) = %d, %v; want %d, %v", place, gotIndex, gotFound, index, found)
			}
		}
		wantSearch("", 0, false)
		wantSearch("\xff", len(want), false)
		for from := range want {
			to := from + 1 + random.IntN(min(len(want)-from, 2*blockRows))
			span := result.Read(from, to)
			if !slices.Equal(span.Rows, want[from:to]) {
				t.Fatalf("rows %d to %d differ", from, to)
			}
			wantSearch(span.First, from, true)
			wantSearch(span.Last, to-1, true)
			wantSearch(span.Last+"\x00", to, false)
		}
	})
}

func TestTablesAreDealtInTurn(t *testing.T) {
	p := startPool(t, 3)
	for i := range 7 {
		if result := mustStore(t, p, sortedRows(i, i)); result.table != &p.tables[i%3] {
			t.Errorf("result %d is not in table %d", i, i%3)
		}
	}
	wantHeld(t, p, 7, 21)
}

func TestReadersSeeWholeResultsWhileTheirTableChanges(t *testing.T) {
	const size = 2*blockRows + 1
	p := startPool(t, 1)
	var latest atomic.Pointer[Result[row]]
	latest.Store(mustStore(t, p, sortedRows(size, 0)))
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	for range 2 {
		readers.Go(func() {
			for ctx.Err() == nil && !t.Failed() {
				result := latest.Load()
				wantRows(t, result, sortedRows(size, int(result.id)))
			}
		})
	}
	for serial := 1; serial <= 200; serial++ {
		p.Release(latest.Swap(mustStore(t, p, sortedRows(size, serial))))
		mustSweep(t, p)
	}
}

func TestSortingOneResultHoldsUpNoOther(t *testing.T) {
	sorting, proceed := make(chan struct{}), make(chan struct{})
	p := startPool(t, 1)
	slowly := Terms[row]{SortKey: func(r row) (string, error) {
		if r.Group == "slow" {
			close(sorting)
			<-proceed
		}
		return rowKey(r)
	}}
	ctx, cancel := context.WithCancel(t.Context())
	failed := make(chan error)
	go func() {
		_, err := p.Store(ctx, append([]row{{Group: "slow"}}, sortedRows(blockRows, 0)...), slowly)
		failed <- err
	}()
	<-sorting
	wantRows(t, mustStore(t, p, sortedRows(5, 1)), sortedRows(5, 1))

	cancel()
	close(proceed)
	if err := <-failed; !errors.Is(err, context.Canceled) {
		t.Errorf("the cancelled Store gives %v", err)
	}
	wantHeld(t, p, 1, 5)
}
