package main

import (
	"context"
	"testing"

	"github.com/keyactor/keyactor/api"
)

func Example() {
	main()
	// Output:
	// LRU: read 3850 days
	// cheapest first: read 565 days
}

func TestCostlyEntryOutlastsCheapOnesButNotForGood(t *testing.T) {
	const costly, free = -1, -2
	cost := func(key any) int {
		if days, special := map[any]int{costly: 10, free: 0}[key]; special {
			return days
		}
		return 1
	}
	rt, err := api.Start(api.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer rt.Close(context.Background())
	cache, err := api.NewCache(rt, "reports", nil, api.CacheOptions[int, int]{MaxEntries: 2, Strategy: newCheapestFirst(cost)})
	if err != nil {
		t.Fatal(err)
	}
	holdsAfter := func(key int, keys ...int) bool {
		for _, other := range keys {
			if err := cache.Set(t.Context(), other, 0); err != nil {
				t.Fatal(err)
			}
		}
		if err := cache.Maintain(t.Context()); err != nil {
			t.Fatal(err)
		}
		_, held := cache.Peek(key)
		return held
	}
	if !holdsAfter(costly, costly, 1, 2, 3, 4, 5) {
		t.Error("five cheap entries displaced the costly one")
	}
	if holdsAfter(free, free) {
		t.Error("a free entry displaced another")
	}
	if holdsAfter(costly, 6, 7, 8, 9, 10, 11, 12, 13) {
		t.Error("the costly entry stays although it is never read")
	}
}
