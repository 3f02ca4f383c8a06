package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/internal/storeopen"
)

const storeRound = 2 * time.Second

// measureStore compares a stored turn with a tracked request, which also claims and then writes.
func measureStore(table io.Writer, location string) {
	ctx := context.Background()
	records := bench.Must(storeopen.Open(ctx, location, storeopen.Options{}))
	defer func() { bench.Check(records.Close()) }()
	rt, stop := startRuntime(nil)
	defer stop()
	run := rand.Text()
	counts := bench.Must(api.NewActors(rt, "counts "+run, add, api.ActorOptions[string, int64]{Store: records, MaxIdle: time.Hour, Retention: time.Hour}))
	requests := bench.Must(api.NewTracker(rt, "requests "+run, api.TrackerOptions[int64]{Store: records, Retention: time.Hour}))

	bench.Must(fmt.Fprintf(table, "Calls a second\t1 caller\t%d callers\n", manyCallers))
	for _, c := range []struct {
		name string
		call func(id string) (any, error)
	}{
		{"Tracker.Do", func(id string) (any, error) {
			return requests.Do(ctx, id, "", func(context.Context) (int64, error) { return 1, nil })
		}},
		{"Ask, 4,096 keys", func(id string) (any, error) { return counts.Ask(ctx, id[:3], 1) }},
		{"AskOnce, 4,096 keys", func(id string) (any, error) { return counts.AskOnce(ctx, id[:3], id, 1) }},
		{"AskOnce, 1 key", func(id string) (any, error) { return counts.AskOnce(ctx, "hot", id, 1) }},
	} {
		row := c.name
		for _, callers := range []int{1, manyCallers} {
			began := time.Now()
			calls := bench.Must(bench.Drive(ctx, callers, storeRound, func(_ context.Context, id string, _ []byte) error {
				_, err := c.call(id)
				return err
			}))
			row += fmt.Sprintf("\t%.0f", float64(len(calls))/time.Since(began).Seconds())
		}
		bench.Must(fmt.Fprintln(table, row))
	}
}
