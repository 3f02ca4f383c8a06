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
	"strings"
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
	only     = flag.String("only", "", "measure only the contenders whose name contains this")
	profile  = flag.String("cpuprofile", "", "write a profile to this file")
)

func main() {
	flag.Parse()
	if *callers < 1 || *rounds < 1 || *duration <= 0 {
		log.Fatal("-callers, -rounds and -duration must be positive")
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
	for _, race := range []func(context.Context) ([]*contender, error){r.requests, r.reads, r.hits} {
		if err := r.hold(ctx, race); err != nil {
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

	rates, serverMicros []float64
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
			if strings.Contains(c.name, *only) {
				if err := r.take(ctx, c); err != nil {
					return fmt.Errorf("%s: %w", c.name, err)
				}
			}
		}
	}
	report(contenders)
	return nil
}

func (r *rig) take(ctx context.Context, c *contender) error {
	runtime.GC()
	before, began := r.serverSeconds(ctx), time.Now()
	rate, err := c.turn()
	calls := rate * time.Since(began).Seconds()
	c.rates, c.serverMicros = append(c.rates, rate), append(c.serverMicros, (r.serverSeconds(ctx)-before)*1e6/calls)
	return err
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
		if c.baseline && len(c.rates) > 0 {
			best = max(best, bench.Median(c.rates))
		}
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\n\tcalls/s\tto best baseline\tserver CPU µs/call")
	for _, c := range contenders {
		if len(c.rates) > 0 {
			fmt.Fprintf(table, "%s\t%.0f\t%.2f\t%.1f\n", c.name, bench.Median(c.rates), bench.Median(c.rates)/best, bench.Median(c.serverMicros))
		}
	}
	_ = table.Flush()
}
