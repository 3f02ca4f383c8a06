// Memoize keeps the answers of a slow service in an SQLite file. Run it twice:
// the second run makes no call.
//
//	go run ./examples/memoize
//	go run ./examples/memoize
//	go run ./cmd/keyactor list memoize.db
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/sqlite"
)

// Trip is the memo's argument. Equal contents are one key.
type Trip struct {
	Stops []string
	Seats int
}

// Quote is the memo's result.
type Quote struct {
	Cents    int
	QuotedAt time.Time
}

var trips = []Trip{
	{Stops: []string{"Lisbon", "Porto"}, Seats: 2},
	{Stops: []string{"Lisbon", "Coimbra", "Porto"}, Seats: 1},
	{Stops: []string{"Lisbon", "Porto"}, Seats: 2},
}

func main() {
	path := flag.String("db", "memoize.db", "the SQLite `file` that keeps the answers")
	flag.Parse()
	if err := run(context.Background(), *path, 700*time.Millisecond, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, path string, delay time.Duration, out io.Writer) (err error) {
	fares := startFareService(delay)
	defer fares.Close()

	file, err := sqlite.Open(ctx, path, sqlite.Options{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()

	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	// The runtime closes first, and writes its pending hits to the store.
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()

	quotes, err := api.Memoize(rt, "quotes", fares.quote, api.CacheOptions[Trip, Quote]{Store: file, MaxAge: 24 * time.Hour})
	if err != nil {
		return err
	}
	for _, trip := range trips {
		began := time.Now()
		quote, err := quotes.Call(ctx, trip)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%v x%d: %d cents, quoted at %s (%v)\n", trip.Stops, trip.Seats,
			quote.Cents, quote.QuotedAt.Format("15:04:05.000"), time.Since(began).Round(time.Microsecond))
	}
	stats := quotes.Stats()
	fmt.Fprintf(out, "Calls to the service: %d. From the file: %d. From memory: %d.\n", fares.calls.Load(), stats.StoreHits, stats.Hits)
	return nil
}
