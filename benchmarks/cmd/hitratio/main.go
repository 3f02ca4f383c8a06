package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/keyactor/keyactor/benchmarks/internal/trace"
)

const loopKeys, loopLaps, loopCapacity = 1011, 100, 500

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
	list := flags.String("capacities", "500,2000", "comma-separated `entries` at which to replay each trace file")
	if err := flags.Parse(args); err != nil {
		return err
	}
	capacities, err := parseCapacities(*list)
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
	return report(out, sources, loop())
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

func loop() workload {
	keys := make([]string, loopKeys*loopLaps)
	for i := range keys {
		keys[i] = strconv.Itoa(i % loopKeys)
	}
	return workload{fmt.Sprintf("loop of %d", loopKeys), keys, []int{loopCapacity}}
}
