// Command sqlite measures durable keys on an SQLite file, in three parts:
//
//	requests  concurrent tracked requests, beside plain SQLite with two commits each
//	hits      memory hits of a cache with a store, beside one without
//	scale     open, lookup, scan and prune at each of -entries
//
// Without arguments it runs all three. The rate of commits depends on the disk
// that holds -dir.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"runtime/pprof"
	"slices"
	"text/tabwriter"
	"time"
)

var (
	dir      = flag.String("dir", "", "`folder` for the files (default a temporary one)")
	callers  = flag.Int("callers", 64, "concurrent requests")
	rounds   = flag.Int("rounds", 5, "turns for each contender; the median counts")
	duration = flag.Duration("duration", time.Second, "length of a turn of requests; one of hits takes a tenth")
	entries  = flag.String("entries", "100000,1000000", "comma-separated `sizes` of the files for scale")
	profile  = flag.String("cpuprofile", "", "write a CPU profile to the `file`")
)

// A part gets a scratch folder of its own.
var parts = map[string]func(ctx context.Context, scratch string) error{
	"requests": measureRequests, "hits": measureHits, "scale": measureScale,
}

func main() {
	flag.Parse()
	if err := run(context.Background(), flag.Args()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, names []string) (err error) {
	if len(names) == 0 {
		names = []string{"requests", "hits", "scale"}
	}
	if *callers < 1 || *rounds < 1 || *duration <= 0 {
		return errors.New("-callers, -rounds and -duration must be positive")
	}
	if i := slices.IndexFunc(names, func(name string) bool { return parts[name] == nil }); i >= 0 {
		return fmt.Errorf("%q is not one of requests, hits and scale; flags come first", names[i])
	}
	if *profile != "" {
		file, err := os.Create(*profile)
		if err == nil {
			err = pprof.StartCPUProfile(file)
		}
		if err != nil {
			return err
		}
		defer file.Close()
		defer pprof.StopCPUProfile()
	}
	for _, name := range names {
		scratch, err := os.MkdirTemp(*dir, "keyactor-"+name)
		if err != nil {
			return err
		}
		if err := errors.Join(parts[name](ctx, scratch), os.RemoveAll(scratch)); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func printTable(title string, rows []string) error {
	fmt.Printf("%s\n\n", title)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(table, row)
	}
	fmt.Fprintln(table)
	return table.Flush()
}

// rounded keeps three digits.
func rounded(d time.Duration) time.Duration {
	unit := time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit)
}
