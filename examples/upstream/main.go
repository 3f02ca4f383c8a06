// Upstream puts a cache in front of an API that charges for each call, limits its
// rate, and goes down for a while. It prints the calls and the money that were saved.
//
//	go run ./examples/upstream
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

const (
	cities  = 200
	readers = 20
)

func main() {
	if err := run(context.Background(), 2*time.Second, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

// run has three phases of that length. Real ages would be minutes, not parts of a phase.
func run(ctx context.Context, phase time.Duration, out io.Writer) (err error) {
	weather := startWeatherService()
	defer weather.Close()

	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()

	forecasts, err := api.NewCache(rt, "forecasts", nil, api.CacheOptions[int, Forecast]{
		// The service takes 50 cities in a call, and four calls at once.
		LoadMany: weather.forecasts, BatchSize: maxCities, MaxLoads: maxCalls, LoadTimeout: 10 * time.Second,

		MaxAge: phase / 2, Jitter: 0.2,
		StaleFor: time.Hour, SoftTimeout: 100 * time.Millisecond,
		ErrorBackoff: phase / 10, BreakAfter: 3,

		MaxEntries: 10_000, Strategy: filter.CostAware(),
		PerEntry: func(city int, _ Forecast) api.EntryOptions { return api.EntryOptions{Cost: float64(centsFor(city))} },
	})
	if err != nil {
		return err
	}
	// Only a city that has been read can be served during an outage.
	all := make([]int, cities)
	for city := range all {
		all[city] = city
	}
	if _, err := forecasts.GetMany(ctx, all, nil); err != nil {
		return err
	}

	total := 0
	for _, name := range []string{"Up", "Down", "Up again"} {
		weather.down.Store(name == "Down")
		calls := weather.calls.Load()
		reads, stale, failed := readFor(ctx, phase, forecasts)
		fmt.Fprintf(out, "%-9s %5d reads, %5d stale, %d failed, %3d calls\n", name+":", reads, stale, failed, weather.calls.Load()-calls)
		total += int(reads)
	}
	fmt.Fprintf(out, "Calls: %d in place of %d, and %d over the rate limit.\n", weather.calls.Load(), total, weather.limited.Load())
	fmt.Fprintf(out, "Paid: $%.2f. Saved: $%.2f.\n", float64(weather.cents.Load())/100, forecasts.Stats().CostSaved/100)
	return nil
}

// readFor is the traffic of a service's users.
func readFor(ctx context.Context, length time.Duration, forecasts *api.Cache[int, Forecast]) (reads, stale, failed int64) {
	var users sync.WaitGroup
	end := time.Now().Add(length)
	for range readers {
		users.Go(func() {
			for ; time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
				entry, err := forecasts.GetEntry(ctx, rand.N(cities))
				if atomic.AddInt64(&reads, 1); err != nil {
					atomic.AddInt64(&failed, 1)
				} else if entry.Stale {
					atomic.AddInt64(&stale, 1)
				}
			}
		})
	}
	users.Wait()
	return reads, stale, failed
}
