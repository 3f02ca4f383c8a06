// Actors measures own key actors beside a plain Proto.Actor actor for each key, and
// beside a cluster grain on one member: the time of an ask, and the memory of idle keys.
//
//	actors [-rounds 7] [-keys 1000000] [-only NAME] [-cpuprofile FILE]
//	actors -store FILE-OR-URL
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"runtime"
	"runtime/pprof"
	"slices"
	"strconv"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

const (
	busyKeys     = 1000
	asksPerRound = 20_000
	manyCallers  = 64
)

func main() {
	rounds := flag.Int("rounds", 7, "how often each time is taken; the median counts")
	idleKeys := flag.Int("keys", 1_000_000, "the number of idle keys; 0 leaves memory out")
	only := flag.String("only", "", "measure only the contender with this `name`")
	profile := flag.String("cpuprofile", "", "write a profile to this `file`")
	location := flag.String("store", "", "measure turns on this SQLite file or PostgreSQL URL instead")
	weigh := flag.Bool("weigh", false, "print only the bytes of an idle key")
	flag.Parse()
	if *only != "" {
		if contenders = slices.DeleteFunc(contenders, func(c contender) bool { return c.name != *only }); len(contenders) == 0 {
			log.Fatalf("no contender is named %q", *only)
		}
	}
	if *profile != "" {
		bench.Check(pprof.StartCPUProfile(bench.Must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	switch {
	case *weigh:
		fmt.Print(bytesPerKey(contenders[0], *idleKeys))
	case *location != "":
		measureStore(table, *location)
	default:
		compare(table, *rounds, *idleKeys)
	}
	bench.Check(table.Flush())
}

func compare(table *tabwriter.Writer, rounds, idleKeys int) {
	times := takeTimes(rounds)
	bench.Must(fmt.Fprintf(table, "\tns an ask, 1 caller\t%d callers\t%[1]d callers, 1 key\tBytes an idle key\n", manyCallers))
	var first []float64
	for i, c := range contenders {
		figures := times[i]
		if idleKeys > 0 {
			// Each is weighed in a process of its own, since a stopped system may leave memory behind.
			weigh := exec.Command(bench.Must(os.Executable()), "-weigh", "-only", c.name, "-keys", strconv.Itoa(idleKeys))
			figures = append(figures, bench.Must(strconv.ParseFloat(string(bench.Must(weigh.Output())), 64)))
		}
		if i == 0 {
			first = figures
		}
		row := c.name
		for column, figure := range figures {
			row += fmt.Sprintf("\t%.0f (%.2f)", figure, figure/first[column])
		}
		bench.Must(fmt.Fprintln(table, row))
	}
}

// takeTimes interleaves the contenders, so that a busy moment costs them alike.
func takeTimes(rounds int) [][]float64 {
	counters, medians := make([]counter, len(contenders)), make([][]float64, len(contenders))
	for i, c := range contenders {
		var stop func()
		counters[i], stop = c.start()
		defer stop()
		askAll(counters[i], 1, busyKeys, busyKeys)
	}
	for _, load := range []struct{ callers, keys int }{{1, busyKeys}, {manyCallers, busyKeys}, {manyCallers, 1}} {
		samples := make([][]float64, len(contenders))
		for range rounds {
			for i, count := range counters {
				runtime.GC()
				samples[i] = append(samples[i], float64(askAll(count, load.callers, load.keys, asksPerRound))/asksPerRound)
			}
		}
		for i := range samples {
			medians[i] = append(medians[i], bench.Median(samples[i]))
		}
	}
	for i, count := range counters {
		if got, want := count("0"), int64(2+rounds*(2*asksPerRound/busyKeys+asksPerRound)); got != want {
			log.Fatalf("%s has counted %d, and not %d", contenders[i].name, got, want)
		}
	}
	return medians
}

// askAll spreads the asks evenly over the callers and the keys, and returns how long they took.
func askAll(count counter, callers, keys, asks int) time.Duration {
	names := make([]string, keys)
	for i := range names {
		names[i] = strconv.Itoa(i)
	}
	began := time.Now()
	var all sync.WaitGroup
	for caller := range callers {
		all.Go(func() {
			for n := caller; n < asks; n += callers {
				count(names[n%keys])
			}
		})
	}
	all.Wait()
	return time.Since(began)
}

func bytesPerKey(c contender, keys int) float64 {
	count, stop := c.start()
	before := liveBytes()
	askAll(count, manyCallers, keys, keys)
	after := liveBytes()
	runtime.KeepAlive(count)
	runtime.KeepAlive(stop)
	return (after - before) / float64(keys)
}

func liveBytes() float64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc + stats.StackInuse)
}
