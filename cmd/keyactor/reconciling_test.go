package main

import (
	"context"
	"errors"
	"testing"

	"github.com/keyactor/keyactor/api"
)

func TestASavedListOutlastsTriesOfReconcileThatRanNoStep(t *testing.T) {
	a := newApp(t)
	orders := must(api.NewTracker(a.rt, "orders", api.TrackerOptions[int]{Store: a.store, Resumable: true}))
	checkout := func(ctx context.Context) (int, error) {
		_, _ = api.Step(ctx, "reserve", func(context.Context) (int, error) { return 1, nil }, api.StepOptions[int]{Repeatable: true})
		return api.Step(ctx, "charge", func(context.Context) (int, error) { return 0, errors.New("timed out") }, api.StepOptions[int]{})
	}
	_, _ = orders.Do(t.Context(), "o", "", checkout)
	list := a.do("halted", "orders").stdout

	ctx, stop := context.WithCancel(t.Context())
	_ = orders.Reconcile(ctx, func(ctx context.Context, _ api.Status[int]) (int, error) {
		defer stop()
		return checkout(ctx)
	}, api.ReconcileOptions{})
	must(orders.Wait(t.Context(), "o"))
	a.feed(list, "release", "--yes").want(exitOK, "1 request released.")
	a.feed(list, "release", "--yes").want(exitRefused, "1 skipped")

	_, _ = orders.Do(t.Context(), "o", "", checkout)
	a.feed(list, "release", "--yes").want(exitRefused, "1 skipped")
}
