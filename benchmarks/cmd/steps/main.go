// Command steps measures requests that settle themselves, on PostgreSQL: three
// steps beside a DBOS workflow, and Transact beside a hand-written transaction.
//
// It uses new schemas on the server in KEYACTOR_POSTGRES_URL, or else a throwaway
// server that syncs to disk, and removes what it made.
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
	"strings"
	"text/tabwriter"
	"time"

	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/internal/pgtest"
)

var (
	rounds   = flag.Int("rounds", 7, "turns for each contender; the median counts")
	duration = flag.Duration("duration", 1500*time.Millisecond, "length of a turn")
	conns    = flag.Int("connections", 20, "size of the application's pool, and of DBOS's")
	only     = flag.String("only", "", "measure only the work whose name has this text")
	profile  = flag.String("cpuprofile", "", "file for a CPU profile")
)

// A pair is the same work done two ways.
type pair struct {
	name, peer   string
	ours, theirs bench.Request
}

func main() {
	flag.Parse()
	if *rounds < 1 || *duration <= 0 || *conns < 1 {
		log.Fatal("-rounds, -duration and -connections must be positive")
	}
	bench.Check(run(context.Background()))
}

func run(ctx context.Context) (err error) {
	server, release, err := pgtest.Find()
	if err != nil {
		return err
	}
	defer release()
	url, drop := pgtest.FreshSchema(server)
	theirURL, dropTheirs := pgtest.FreshSchema(server)
	defer func() { err = errors.Join(err, drop(), dropTheirs()) }()

	ours, err := newService(ctx, url)
	if err != nil {
		return err
	}
	defer ours.close()
	workflow, shutDown, err := newWorkflow(ctx, theirURL)
	if err != nil {
		return err
	}
	defer shutDown()
	if *profile != "" {
		file, err := os.Create(*profile)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	return report(ctx, []pair{{"three steps", "DBOS", ours.threeSteps, workflow}, {"Transact", "by hand", ours.transact, ours.byHand}})
}

func report(ctx context.Context, pairs []pair) error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "work\tcallers\trequests/s\tpeer\trequests/s\tratio (range)")
	for _, p := range pairs {
		if !strings.Contains(p.name, *only) {
			continue
		}
		for _, callers := range []int{64, 1} {
			ours, theirs, ratios, err := p.measure(ctx, callers)
			if err != nil {
				return fmt.Errorf("%s: %w", p.name, err)
			}
			fmt.Fprintf(table, "%s\t%d\t%.0f\t%s\t%.0f\t%.2f (%.2f–%.2f)\n", p.name, callers,
				bench.Median(ours), p.peer, bench.Median(theirs), bench.Median(ratios), slices.Min(ratios), slices.Max(ratios))
		}
	}
	return table.Flush()
}

// measure lets the two take turns, so that a noisy machine slows them alike.
func (p *pair) measure(ctx context.Context, callers int) (ours, theirs, ratios []float64, err error) {
	for range 1 + *rounds {
		var rates [2]float64
		for i, do := range []bench.Request{p.ours, p.theirs} {
			began := time.Now()
			done, err := bench.Drive(ctx, callers, *duration, do)
			if err != nil {
				return nil, nil, nil, err
			}
			rates[i] = float64(len(done)) / time.Since(began).Seconds()
		}
		ours, theirs, ratios = append(ours, rates[0]), append(theirs, rates[1]), append(ratios, rates[0]/rates[1])
	}
	// The first round opened the connections.
	return ours[1:], theirs[1:], ratios[1:], nil
}
