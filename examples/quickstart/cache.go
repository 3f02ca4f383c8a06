package main

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/api"
)

func herd(ctx context.Context, rt *api.Runtime, out io.Writer) error {
	rates, err := api.NewCache(rt, "rates", func(context.Context, string) (float64, error) {
		time.Sleep(100 * time.Millisecond) // a slow upstream service
		return 1.08, nil
	}, api.CacheOptions[string, float64]{MaxAge: time.Minute})
	if err != nil {
		return err
	}
	var served atomic.Int64
	var callers sync.WaitGroup
	for range 10_000 {
		callers.Go(func() {
			if _, err := rates.Get(ctx, "EUR/USD"); err == nil {
				served.Add(1)
			}
		})
	}
	callers.Wait()
	fmt.Fprintf(out, "  callers served: %d, computations: %d\n", served.Load(), rates.Stats().Loads)
	return nil
}

func takeover(ctx context.Context, rt *api.Runtime, out io.Writer) error {
	reports, err := api.NewCache(rt, "reports", nil, api.CacheOptions[string, string]{})
	if err != nil {
		return err
	}
	running, firstErr := make(chan struct{}), make(chan error)
	go func() {
		_, err := reports.GetOrCompute(ctx, "sales", func(context.Context) (string, error) {
			close(running)
			for reports.Stats().Waiters < 2 {
				time.Sleep(time.Millisecond)
			}
			panic("division by zero")
		})
		firstErr <- err
	}()
	<-running
	report, err := reports.GetOrCompute(ctx, "sales", func(context.Context) (string, error) { return "412 orders", nil })
	fmt.Fprintf(out, "  the first caller got %q\n  the waiter took over and got %q\n", <-firstErr, report)
	return err
}
