package types

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/keyactor/keyactor/api"
)

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// walk follows cursors through the rows 0 to count-1.
func walk(t *testing.T, count int, sortKey func(row int) api.SortKey) (rows []int, err error) {
	rt := must(api.Start(api.Config{}))
	defer rt.Close(t.Context())
	p := must(api.NewPaginator(rt, "rows", func(context.Context, struct{}) ([]int, error) { return upTo(count), nil },
		sortKey, api.PaginatorOptions{MaxAge: api.Forever}))
	for page := (api.Page[int]{HasNext: true}); page.HasNext; rows = append(rows, page.Items...) {
		if page, err = p.Page(t.Context(), struct{}{}, api.PageRequest{Limit: 7, After: page.EndCursor}); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

func upTo(count int) []int {
	rows := make([]int, count)
	for i := range rows {
		rows[i] = i
	}
	return rows
}

// checkOrder compares pages with a stable sort, in both directions. So values
// that compare as equal must also have one key.
func checkOrder[V any](t *testing.T, name string, draw func(*rand.Rand) V, compare func(a, b V) int) {
	t.Run(name, func(t *testing.T) {
		for seed := range uint64(3) {
			random, values := rand.New(rand.NewPCG(seed, 0)), make([]V, 500)
			for i := range values {
				values[i] = draw(random)
			}
			for sign, direct := range map[int]func(any) any{1: func(part any) any { return part }, -1: api.Desc} {
				want := upTo(len(values))
				slices.SortStableFunc(want, func(a, b int) int { return sign * compare(values[a], values[b]) })
				got := must(walk(t, len(values), func(row int) api.SortKey { return api.SortBy(direct(values[row]), row) }))
				for i := range want {
					if got[i] != want[i] {
						t.Fatalf("seed %d, direction %d: item %d is %v, want %v", seed, sign, i, values[got[i]], values[want[i]])
					}
				}
			}
		}
	})
}

// ranked orders by rank, and within rank 0 by the comparison.
func ranked[V any](rank func(V) int, compare func(a, b V) int) func(a, b V) int {
	return func(a, b V) int {
		if rankA, rankB := rank(a), rank(b); rankA != 0 || rankB != 0 {
			return rankA - rankB
		}
		return compare(a, b)
	}
}

// Ranks below that of minus infinity, which is -1.
const (
	rankNull = -3
	rankNaN  = -2
)

func nullRank(valid bool) int {
	if valid {
		return 0
	}
	return rankNull
}

func mostly(random *rand.Rand) bool { return random.IntN(10) > 0 }
