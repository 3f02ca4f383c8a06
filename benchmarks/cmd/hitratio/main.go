package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/keyactor/keyactor/benchmarks/internal/trace"
)

const (
	loopKeys, loopLaps, loopCapacity = 1011, 100, 500
	syntheticAccesses                = 200_000
)

// workload is a trace and the capacities at which to replay it.
type workload struct {
	name       string
	keys       []string
	capacities []int
}

func main() {
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "hitratio:", err)
		os.Exit(1)
	}
}

func run(args []string, out, usage io.Writer) error {
	flags := flag.NewFlagSet("hitratio [flags] [trace files]", flag.ContinueOnError)
	flags.SetOutput(usage)
	shared := flags.String("shared", "", "`folder` with traces/web07.txt.gz and traces/orm-busy.txt.gz, for the standard rows")
	list := flags.String("capacities", "500,2000", "comma-separated `entries` at which to replay each trace file and synthetic trace")
	synthetic := flags.Bool("synthetic", false, "also replay generated traces: Zipf, scans, loops, scans there and back, shifting and drifting keys")
	seed := flags.Uint64("seed", 1, "`number` from which the synthetic traces and the costs are generated")
	columns := flags.String("columns", "", "comma-separated `names` of the columns to measure (default all)")
	maintain := flags.Bool("maintain", true, "call Maintain on keyactor's cache after each miss")
	costs := flags.String("costs", "", "`name` of a distribution of costs, lognormal or tenth: print what the misses cost as a share of otter's")
	if err := flags.Parse(args); err != nil {
		return err
	}
	capacities, err := parseCapacities(*list)
	if err != nil {
		return err
	}
	contenders, err := pickColumns(allContenders(*maintain), *columns)
	if err != nil {
		return err
	}
	figures, err := pickMeasure(*costs, *seed, contenders)
	if err != nil {
		return err
	}
	var sources []workload
	if *shared != "" {
		sources = []workload{
			{name: filepath.Join(*shared, "traces", "web07.txt.gz"), capacities: []int{500, 2000}},
			{name: filepath.Join(*shared, "traces", "orm-busy.txt.gz"), capacities: []int{1000, 5000}},
		}
	}
	for _, path := range flags.Args() {
		sources = append(sources, workload{name: path, capacities: capacities})
	}
	// All files are read first, so that a bad one is reported at once.
	for i, source := range sources {
		if sources[i].keys, err = trace.Read(source.name); err != nil {
			return err
		}
		sources[i].name = strings.TrimSuffix(strings.TrimSuffix(filepath.Base(source.name), ".gz"), ".txt")
	}
	if *synthetic {
		for _, generated := range trace.Synthetic(*seed, syntheticAccesses) {
			sources = append(sources, workload{generated.Name, generated.Keys, capacities})
		}
	}
	loop := trace.Loop(loopKeys, loopLaps)
	return report(out, figures, sources, workload{loop.Name, loop.Keys, []int{loopCapacity}})
}

func pickColumns(all []contender, list string) ([]contender, error) {
	if list == "" {
		return all, nil
	}
	var names []string
	for _, c := range all {
		names = append(names, c.name)
	}
	var picked []contender
	for name := range strings.SplitSeq(list, ",") {
		i := slices.Index(names, strings.TrimSpace(name))
		if i < 0 {
			return nil, fmt.Errorf("-columns: %q is not one of %s", name, strings.Join(names, ", "))
		}
		picked = append(picked, all[i])
	}
	return picked, nil
}

func parseCapacities(list string) ([]int, error) {
	var capacities []int
	for field := range strings.SplitSeq(list, ",") {
		capacity, err := strconv.Atoi(strings.TrimSpace(field))
		if err != nil || capacity < 1 {
			return nil, fmt.Errorf("-capacities: %q is not a whole number above 0", field)
		}
		capacities = append(capacities, capacity)
	}
	return capacities, nil
}
