// Peers measures keyactor's cache beside otter, ristretto and plain baselines.
// The contenders take turns, round after round. It prints each one's median, and
// the ratio of keyactor's figure to it with its range over the rounds. Below 1,
// keyactor is ahead.
//
//	peers [-rounds 7] [-only REGEXP] [-traces FOLDER] [-cpuprofile FILE]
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

// scenario is one kind of work. Its first contender is keyactor.
type scenario struct {
	name, unit string
	contenders []contender
}

type contender struct {
	name    string
	measure func() float64
}

func main() {
	log.SetFlags(0)
	rounds := flag.Int("rounds", 7, "how often each contender is measured")
	only := flag.String("only", "", "run the scenarios whose names match this regular expression")
	traces := flag.String("traces", "", "a folder of access traces; without it that scenario is left out")
	profile := flag.String("cpuprofile", "", "write a CPU profile to this file")
	flag.Parse()
	selected, err := regexp.Compile(*only)
	if err != nil || *rounds < 1 || flag.NArg() > 0 {
		log.Fatal("usage: peers [-rounds N] [-only REGEXP] [-traces FOLDER] [-cpuprofile FILE]")
	}
	if *profile != "" {
		bench.Check(pprof.StartCPUProfile(bench.Must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}
	fmt.Printf("%s, %d processors, %d rounds\n", runtime.Version(), runtime.GOMAXPROCS(0), *rounds)
	for _, s := range scenarios(*traces) {
		if selected.MatchString(s.name) {
			s.print(s.run(*rounds))
		}
	}
}

// run returns each contender's figures. A different one begins each round.
func (s scenario) run(rounds int) [][]float64 {
	figures := make([][]float64, len(s.contenders))
	for round := range rounds {
		for turn := range s.contenders {
			i := (round + turn) % len(s.contenders)
			runtime.GC()
			figures[i] = append(figures[i], s.contenders[i].measure())
		}
	}
	return figures
}

func (s scenario) print(figures [][]float64) {
	fmt.Printf("\n%s\n", s.name)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for i, c := range s.contenders {
		line := fmt.Sprintf("  %s\t%.1f %s\t", c.name, bench.Median(figures[i]), s.unit)
		if i > 0 && slices.Min(figures[i]) > 0 {
			ratios := slices.Clone(figures[0])
			for round := range ratios {
				ratios[round] /= figures[i][round]
			}
			line += fmt.Sprintf("ratio %.2f (%.2f to %.2f)", bench.Median(ratios), slices.Min(ratios), slices.Max(ratios))
		}
		bench.Must(fmt.Fprintln(table, line))
	}
	bench.Check(table.Flush())
}
