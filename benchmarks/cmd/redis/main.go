//go:build unix

// Command redis measures the Redis store beside code that is written by hand on
// go-redis: new requests, reads from the store, and hits in memory.
//
// It starts a throwaway server on loopback, which all contenders share.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"syscall"
	"text/tabwriter"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/store/redis"
)

var (
	callers  = flag.Int("callers", 64, "concurrent calls")
	rounds   = flag.Int("rounds", 5, "turns for each contender; the median counts")
	duration = flag.Duration("duration", 700*time.Millisecond, "length of a turn")
	fsync    = flag.String("appendfsync", "always", "the server's setting: always, everysec or no")
	only     = flag.String("only", "", "run only this race: requests, reads or hits")
	profile  = flag.String("cpuprofile", "", "write a profile to this file")
)

func main() {
	flag.Parse()
	if *callers < 1 || *rounds < 1 || *duration <= 0 {
		log.Fatal("-callers, -rounds and -duration must be positive")
	}
	if !slices.Contains([]string{"", "requests", "reads", "hits"}, *only) {
		log.Fatal("-only takes requests, reads or hits")
	}
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

// A rig is the server, and the clients that the contenders reach it with.
type rig struct {
	runtime *api.Runtime
	store   *redis.Store
	// plain has the pools that the baselines try: go-redis's default, and a connection for each caller.
	plain []*goredis.Client
}

func run(ctx context.Context) error {
	// A rewrite of the log would slow whichever contender's turn it fell in.
	server, err := redistest.Start("appendfsync "+*fsync, "auto-aof-rewrite-percentage 0")
	if err != nil {
		return err
	}
	defer server.Close()
	r := new(rig)
	if r.store, err = redis.Open(ctx, server.URL(), redis.Options{AcceptDataLoss: *fsync != "always"}); err != nil {
		return err
	}
	defer r.store.Close()
	for _, size := range []int{0, *callers} {
		client := goredis.NewClient(&goredis.Options{Addr: server.Address, Password: server.Password, PoolSize: size})
		defer client.Close()
		r.plain = append(r.plain, client)
	}
	if *profile != "" {
		bench.Check(pprof.StartCPUProfile(bench.Must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}
	fmt.Printf("%d callers, appendfsync %s\n", *callers, *fsync)
	races := map[string]func(context.Context) ([]*contender, error){"requests": r.requests, "reads": r.reads, "hits": r.hits}
	for _, name := range []string{"requests", "reads", "hits"} {
		if *only != "" && *only != name {
			continue
		}
		if err := r.hold(ctx, races[name]); err != nil {
			return err
		}
	}
	return nil
}

// A contender's turn returns its calls a second.
type contender struct {
	name     string
	baseline bool
	turn     func() (float64, error)

	rates, clientMicros, serverMicros []float64
}

// driven makes a turn of concurrent calls.
func driven(ctx context.Context, call bench.Request) func() (float64, error) {
	return func() (float64, error) {
		began := time.Now()
		calls, err := bench.Drive(ctx, *callers, *duration, call)
		return float64(len(calls)) / time.Since(began).Seconds(), err
	}
}

// hold gives a race a runtime of its own, and lets its contenders take turns.
func (r *rig) hold(ctx context.Context, race func(context.Context) ([]*contender, error)) (err error) {
	if r.runtime, err = api.Start(api.Config{}); err != nil {
		return err
	}
	defer r.runtime.Close(ctx)
	contenders, err := race(ctx)
	if err != nil {
		return err
	}
	for range *rounds {
		for _, c := range contenders {
			if err := r.take(ctx, c); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
	}
	report(contenders)
	return nil
}

func (r *rig) take(ctx context.Context, c *contender) error {
	runtime.GC()
	server, client, began := r.serverSeconds(ctx), clientSeconds(), time.Now()
	rate, err := c.turn()
	calls := rate * time.Since(began).Seconds()
	c.rates = append(c.rates, rate)
	c.clientMicros = append(c.clientMicros, (clientSeconds()-client)*1e6/calls)
	c.serverMicros = append(c.serverMicros, (r.serverSeconds(ctx)-server)*1e6/calls)
	return err
}

func clientSeconds() float64 {
	var used syscall.Rusage
	bench.Check(syscall.Getrusage(syscall.RUSAGE_SELF, &used))
	return time.Duration(used.Utime.Nano() + used.Stime.Nano()).Seconds()
}

func (r *rig) serverSeconds(ctx context.Context) (total float64) {
	used := bench.Must(r.plain[0].InfoMap(ctx, "cpu").Result())["CPU"]
	for _, field := range []string{"used_cpu_sys", "used_cpu_user"} {
		var seconds float64
		bench.Must(fmt.Sscan(used[field], &seconds))
		total += seconds
	}
	return total
}

func report(contenders []*contender) {
	var best float64
	for _, c := range contenders {
		if c.baseline {
			best = max(best, bench.Median(c.rates))
		}
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\n\tcalls/s\tto best baseline\tCPU µs/call: client\tserver")
	for _, c := range contenders {
		fmt.Fprintf(table, "%s\t%.0f\t%.2f\t%.1f\t%.1f\n", c.name, bench.Median(c.rates), bench.Median(c.rates)/best,
			bench.Median(c.clientMicros), bench.Median(c.serverMicros))
	}
	_ = table.Flush()
}
