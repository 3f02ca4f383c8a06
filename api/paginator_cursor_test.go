package api_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

func TestCursors(t *testing.T) {
	for name, secret := range map[string][]byte{"plain": nil, "sealed": []byte("sixteen or more bytes")} {
		options := api.PaginatorOptions{DefaultLimit: 2, Secret: secret}
		bubble(t, name+": outlives its result, its row and its runtime", func(t *testing.T) {
			table := &numberTable{rows: []int{10, 20, 30, 40, 50}}
			p := paginate(t, table.query, options)
			cursor := wantPage(t, p, "", api.PageRequest{}, "[10 20] > of 5").EndCursor
			table.replace()
			pass(time.Second)
			cursor = wantPage(t, p, "", api.PageRequest{After: cursor}, "[] of 0").EndCursor

			table.replace(1, 2, 19, 21, 30, 40)
			pass(time.Second)
			for _, p := range []*numberPages{p, paginate(t, table.query, options)} {
				wantPage(t, p, "", api.PageRequest{After: cursor}, "< [21 30] > of 6")
				wantPage(t, p, "", api.PageRequest{Before: cursor}, "< [2 19] > of 6")
			}
		})
		bubble(t, name+": belongs to one filter, paginator and secret", func(t *testing.T) {
			p := paginate(t, upTo(3), options)
			next := api.PageRequest{After: wantPage(t, p, "a", api.PageRequest{}, "[1 2] > of 3").EndCursor}
			renamed := must(api.NewPaginator(start(t), "other", upTo(3), byValue, options))
			rekeyed := paginate(t, upTo(3), api.PaginatorOptions{Secret: []byte("some other long secret")})
			isErr(t, errOf(p.Page(t.Context(), "b", next)), api.ErrInvalidCursor)
			isErr(t, errOf(renamed.Page(t.Context(), "a", next)), api.ErrInvalidCursor)
			isErr(t, errOf(rekeyed.Page(t.Context(), "a", next)), api.ErrInvalidCursor)
		})
	}
	bubble(t, "a row present throughout is seen exactly once", func(t *testing.T) {
		random, table := rand.New(rand.NewPCG(1, 2)), &numberTable{}
		p := paginate(t, table.query, api.PaginatorOptions{})
		var seen []int
		for page := (api.Page[int]{HasNext: true}); page.HasNext; {
			// Multiples of 3 stay; each other number comes and goes.
			table.replace(slices.DeleteFunc(countdown(900), func(n int) bool { return n%3 != 0 && random.IntN(2) == 0 })...)
			pass(time.Second)
			page = must(p.Page(t.Context(), "", api.PageRequest{After: page.EndCursor}))
			seen = append(seen, page.Items...)
		}
		equal(t, "in order", slices.IsSorted(seen), true)
		equal(t, "distinct rows", len(slices.Compact(slices.Clone(seen))), len(seen))
		equal(t, "steady rows", len(slices.DeleteFunc(seen, func(n int) bool { return n%3 != 0 })), 300)
	})
}
