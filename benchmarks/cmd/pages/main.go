// Pages measures a paginator: the time for a page of 20 rows out of 100,000,
// beside an indexed SQLite keyset query and a sorted slice, and the time to store
// a result, beside a plain sort. The contenders take turns, and each figure is
// the median of the rounds.
//
//	pages [-rounds 5]
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"text/tabwriter"

	"github.com/keyactor/keyactor/api"
)

func main() {
	log.SetFlags(0)
	rounds := flag.Int("rounds", 5, "how often each contender is measured")
	flag.Parse()
	if *rounds < 1 || flag.NArg() > 0 {
		log.Fatal("usage: pages [-rounds N]")
	}
	if err := run(context.Background(), *rounds); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, rounds int) error {
	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	defer rt.Close(ctx)
	folder, err := os.MkdirTemp("", "pages")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)

	fmt.Printf("%s, %d processors, %d rounds\n", runtime.Version(), runtime.GOMAXPROCS(0), rounds)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	if err := measureReading(ctx, table, rt, folder, rounds); err != nil {
		return err
	}
	if err := measureStoring(ctx, table, rt, rounds); err != nil {
		return err
	}
	return table.Flush()
}
