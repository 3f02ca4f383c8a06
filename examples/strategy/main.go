// Strategy shows a cache with an eviction strategy of its own, which keeps the
// reports that cost most to compute. It compares that strategy with LRU.
//
//	go run ./examples/strategy
package main

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

// report is a key. Computing a report reads each of its days.
type report struct{ firstDay, days int }

func main() {
	own := newCheapestFirst(func(key any) int { return key.(report).days })
	show("LRU", filter.LRU())
	show("cheapest first", own)
}

func show(name string, strategy filter.Strategy) {
	days, err := daysRead(context.Background(), strategy)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s: read %d days\n", name, days)
}

// daysRead asks for the yearly report again and again, with twenty new daily
// reports in between, and returns how much work that took.
func daysRead(ctx context.Context, strategy filter.Strategy) (days int, err error) {
	rt, err := api.Start(api.Config{})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()

	compute := func(_ context.Context, r report) (string, error) {
		days += r.days
		return fmt.Sprintf("%d days from day %d", r.days, r.firstDay), nil
	}
	reports, err := api.NewCache(rt, "reports", compute, api.CacheOptions[report, string]{MaxEntries: 10, Strategy: strategy})
	if err != nil {
		return 0, err
	}
	for day := range 200 {
		if day%20 == 0 {
			if _, err := reports.Get(ctx, report{days: 365}); err != nil {
				return 0, err
			}
		}
		if _, err := reports.Get(ctx, report{firstDay: day, days: 1}); err != nil {
			return 0, err
		}
	}
	return days, nil
}
