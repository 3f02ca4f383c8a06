package api_test

import (
	"context"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

func ExampleCache_WithMaxAge() {
	ctx := context.Background()
	rt := must(api.Start(api.Config{}))
	defer rt.Close(ctx)

	prices := must(api.NewCache(rt, "prices", func(context.Context, string) (int, error) { return 3, nil },
		api.CacheOptions[string, int]{MaxAge: time.Hour}))
	must(prices.WithMaxAge(time.Minute).Get(ctx, "tea"))

	for entry, err := range prices.Entries(ctx) {
		fmt.Println(entry.Key, entry.MaxAge, err)
	}
	// Output: tea 1m0s <nil>
}

// twoHits serves each value from the cache twice.
type twoHits struct{ filter.Policy }

func (twoHits) AcceptRead(read filter.Read) bool { return read.Hits < 2 }

func ExampleCacheOptions_rejectARead() {
	ctx := context.Background()
	rt := must(api.Start(api.Config{}))
	defer rt.Close(ctx)

	tickets := must(api.NewCache(rt, "tickets", counting(), api.CacheOptions[string, int]{
		MaxEntries: 100,
		Strategy:   func(capacity filter.Capacity) filter.Policy { return twoHits{filter.Adaptive()(capacity)} },
	}))
	for range 4 {
		fmt.Print(must(tickets.Get(ctx, "door")), " ")
	}
	// Output: 1 1 1 2
}
