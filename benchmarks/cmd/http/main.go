// Http measures the in-memory idempotency middleware beside a bare handler, over
// loopback HTTP/1.1 with 1 KB JSON bodies. Client and server share the process.
// The contenders take turns, round after round. It prints each one's median
// throughput, and its share of the bare handler's with the range over the rounds.
//
// The client is net/http's. With -lean it writes prepared bytes to its sockets,
// which leaves the server most of the processor and so shows more of the overhead.
//
//	http [-rounds 9] [-requests 15000] [-connections 16] [-lean] [-only REGEXP] [-cpuprofile FILE]
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime"
	"runtime/pprof"
	"slices"
	"text/tabwriter"

	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

func main() {
	log.SetFlags(0)
	var l load
	rounds := flag.Int("rounds", 9, "how often each contender is measured")
	flag.IntVar(&l.requests, "requests", 15_000, "requests in one measurement")
	flag.IntVar(&l.connections, "connections", 16, "concurrent connections")
	flag.BoolVar(&l.lean, "lean", false, "use a client that costs little")
	only := flag.String("only", "", "run the handlers whose names match this regular expression")
	profile := flag.String("cpuprofile", "", "write a CPU profile to this file")
	flag.Parse()
	selected, err := regexp.Compile(*only)
	if err != nil || min(*rounds, l.requests, l.connections) < 1 || flag.NArg() > 0 {
		log.Fatal("usage: http [-rounds N] [-requests N] [-connections N] [-lean] [-only REGEXP] [-cpuprofile FILE]")
	}
	if *profile != "" {
		bench.Check(pprof.StartCPUProfile(bench.Must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}
	fmt.Printf("%s, %d processors, %d rounds, %d connections, bodies of %d bytes, lean client: %t\n",
		runtime.Version(), runtime.GOMAXPROCS(0), *rounds, l.connections, len(orderJSON), l.lean)
	for _, h := range handlers {
		if !selected.MatchString(h.name) {
			continue
		}
		rates := make([][]float64, len(contenders))
		for round := range *rounds {
			for turn := range contenders {
				i := (round + turn) % len(contenders)
				rates[i] = append(rates[i], l.measure(h.serve, contenders[i]))
			}
		}
		report(h.name, rates)
	}
}

func report(handler string, rates [][]float64) {
	fmt.Printf("\nThe handler %s\n", handler)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for i, c := range contenders {
		line := fmt.Sprintf("  %s\t%.0f requests/s\t", c.name, bench.Median(rates[i]))
		if c.wrapped {
			shares := slices.Clone(rates[i])
			for round := range shares {
				shares[round] *= 100 / rates[0][round]
			}
			line += fmt.Sprintf("%.0f%% of bare (%.0f to %.0f)", bench.Median(shares), slices.Min(shares), slices.Max(shares))
		}
		bench.Must(fmt.Fprintln(table, line))
	}
	bench.Check(table.Flush())
}
