// Command postgres measures tracked requests on PostgreSQL beside a plain pgx
// baseline of one INSERT and one UPDATE each, and what a request costs the server.
//
// It uses a new schema on the server in KEYACTOR_POSTGRES_URL, or else a
// throwaway server, and removes what it made.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"text/tabwriter"
	"time"

	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/internal/pgtest"
)

var (
	callers  = flag.Int("callers", 64, "concurrent calls")
	rounds   = flag.Int("rounds", 3, "turns for each contender; the median counts")
	duration = flag.Duration("duration", 1500*time.Millisecond, "length of a turn")
)

func main() {
	flag.Parse()
	if *callers < 1 || *rounds < 1 || *duration <= 0 {
		log.Fatal("-callers, -rounds and -duration must be positive")
	}
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) (err error) {
	server, release, err := pgtest.Find()
	if err != nil {
		return err
	}
	defer release()
	url, drop := pgtest.FreshSchema(server)
	defer func() { err = errors.Join(err, drop()) }()

	ours, err := newReplica(ctx, url)
	if err != nil {
		return err
	}
	defer ours.close()
	contenders := []*contender{{name: "keyactor, 8 connections", table: "keyactor_records", do: ours.do}}
	// The baseline gets the pool that suits it best.
	for _, size := range []int{8, 24, 64} {
		plain, closePool, err := newBaseline(ctx, url, size)
		if err != nil {
			return err
		}
		defer closePool()
		contenders = append(contenders, plain)
	}
	if err := measure(ctx, url, contenders); err != nil {
		return err
	}
	report(contenders)
	return reportInvalidation(ctx, url, ours)
}

func report(contenders []*contender) {
	best, bestAlone := 0.0, math.Inf(1)
	for _, plain := range contenders[1:] {
		best = max(best, bench.Quantile(plain.rates, 0.5))
		bestAlone = min(bestAlone, bench.Quantile(plain.alone, 0.5).Seconds())
	}
	fmt.Printf("%d callers, random IDs, results of %d bytes that do not compress\n\n", *callers, bench.ResultSize)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\trequests/s\tto best baseline\tp50\tp99\tp50 alone\tto best baseline\tWAL B/request\tdisk B/request")
	for _, c := range contenders {
		rate := bench.Quantile(c.rates, 0.5)
		fmt.Fprintf(table, "%s\t%.0f\t%.2f\t%s\t%s\t%s\t%.2f\t%d\t%d\n", c.name, rate, rate/best,
			millis(c.latencies, 0.5), millis(c.latencies, 0.99), millis(c.alone, 0.5), bench.Quantile(c.alone, 0.5).Seconds()/bestAlone,
			c.walBytes/int64(len(c.latencies)), c.diskBytes)
	}
	_ = table.Flush()
}

func millis(times []time.Duration, q float64) string {
	return fmt.Sprintf("%.2f ms", bench.Quantile(times, q).Seconds()*1000)
}
