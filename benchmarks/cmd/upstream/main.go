// Upstream counts the calls that keyactor and sturdyc make to a service: during an
// outage, after it, and for many single reads at once. It takes up to three minutes.
//
//	upstream [-seconds 60]
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"text/tabwriter"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

const (
	keys = 1000
	// maxAge is when a value is due to be loaded again.
	maxAge = 20 * time.Second
	// recoveryLimit is how many seconds a cache is given to be fresh again.
	recoveryLimit = 70
)

// reader returns a key's value, which is the service's generation when it was loaded.
type reader func(key int) (int64, error)

type contender struct {
	name  string
	start func(*api.Runtime, *service) reader
}

func main() {
	seconds := flag.Int("seconds", 60, "the length of the outage")
	flag.Parse()
	compare("Outage\tCalls\tErrors\tFresh after, s\tMost calls at once then", outageContenders, func(s *service, read reader) string {
		return outage(s, read, *seconds)
	})
	compare("Single reads\tCalls for cold keys\tTime\tCalls for refreshes", batchContenders, batching)
}

// compare runs the contenders side by side, each on a service of its own. They mostly wait.
func compare(heading string, contenders []contender, measure func(*service, reader) string) {
	rows := make([]string, len(contenders))
	var all sync.WaitGroup
	for i, c := range contenders {
		all.Go(func() {
			rt, s := bench.Must(api.Start(api.Config{})), &service{}
			rows[i] = c.name + "\t" + measure(s, c.start(rt, s))
			bench.Check(rt.Close(context.Background()))
		})
	}
	all.Wait()
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, row := range append([]string{"", heading}, rows...) {
		bench.Must(fmt.Fprintln(table, row))
	}
	bench.Check(table.Flush())
}

// readAll reads every key at once.
func readAll(s *service, read reader) (failed, old int64) {
	var readers sync.WaitGroup
	for key := range keys {
		readers.Go(func() {
			if value, err := read(key); err != nil {
				atomic.AddInt64(&failed, 1)
			} else if value != s.generation.Load() {
				atomic.AddInt64(&old, 1)
			}
		})
	}
	readers.Wait()
	return failed, old
}

func outage(s *service, read reader, seconds int) string {
	readAll(s, read)
	time.Sleep(maxAge)
	s.down.Store(true)
	s.generation.Add(1)
	s.calls.Store(0)
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	var failures int64
	for range seconds {
		failed, _ := readAll(s, read)
		failures += failed
		<-tick.C
	}
	calls := s.calls.Load()
	s.down.Store(false)
	s.busiest.Store(0)
	recovery := 0
	for ; recovery < recoveryLimit; recovery++ {
		if failed, old := readAll(s, read); failed+old == 0 {
			break
		}
		<-tick.C
	}
	return fmt.Sprintf("%d\t%d\t%d\t%d", calls, failures, recovery, s.busiest.Load())
}

func batching(s *service, read reader) string {
	began := time.Now()
	readAll(s, read)
	took, cold := time.Since(began), s.calls.Swap(0)
	time.Sleep(2 * refreshAge)
	readAll(s, read)
	time.Sleep(refreshAge)
	return fmt.Sprintf("%d\t%v\t%d", cold, took.Round(time.Millisecond), s.calls.Load())
}
