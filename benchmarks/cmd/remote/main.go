// Remote times a hit in another process, beside a bare ask over Proto.Actor's remoting and
// beside groupcache. The other process is a child on loopback, and every value has 200 bytes.
//
//	remote [-rounds 9] [-length 500ms]
package main

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

func main() {
	rounds := flag.Int("rounds", 9, "how often each contender runs")
	length := flag.Duration("length", 500*time.Millisecond, "the length of one run")
	child := flag.Bool("child", false, "be the other process")
	flag.Parse()
	if *child {
		serve()
		return
	}
	other := exec.Command(bench.Must(os.Executable()), "-child")
	alive, said := bench.Must(other.StdinPipe()), bench.Must(other.StdoutPipe())
	bench.Check(other.Start())
	var remoting, web string
	bench.Must(fmt.Fscan(bufio.NewReader(said), &remoting, &web))

	all := contenders(remoting, web)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	bench.Must(fmt.Fprintln(table, "Callers\tWork\tTime for each\tTo a bare ask"))
	for _, callers := range []int{1, 64} {
		times := make([][]time.Duration, len(all))
		for range *rounds {
			for i, c := range all {
				done := bench.Must(bench.Drive(context.Background(), callers, *length, func(ctx context.Context, id string, _ []byte) error {
					return c.read(ctx, id[:2])
				}))
				times[i] = append(times[i], *length/time.Duration(len(done)))
			}
		}
		for i, c := range all {
			var ratios []float64
			for round, took := range times[i] {
				ratios = append(ratios, float64(took)/float64(times[0][round]))
			}
			bench.Must(fmt.Fprintf(table, "%d\t%s\t%v\t%.2f (%.2f–%.2f)\n", callers, c.name, bench.Median(times[i]).Round(100), bench.Median(ratios), slices.Min(ratios), slices.Max(ratios)))
		}
	}
	bench.Check(table.Flush())
	bench.Check(alive.Close())
	bench.Check(other.Wait())
}
