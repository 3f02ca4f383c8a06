package api

import (
	"cmp"
	"context"
	"time"

	"github.com/keyactor/keyactor/actors/tracker"
)

const defaultReconcileConcurrency = 8

// WithDetails returns a context whose next request is stored with the details, of
// up to 64 KiB. They tell a person, or [Tracker.Reconcile], what a halted request
// was about. The first claim's details stay, and other requests that are made with
// the context get none. Details are never logged.
func WithDetails(ctx context.Context, details string) context.Context {
	return tracker.WithDetails(ctx, details)
}

// ReconcileOptions adjusts [Tracker.Reconcile]. The zero value works.
type ReconcileOptions struct {
	// Concurrency is how many calls of settle run at once. Default 8.
	Concurrency int
	// OthersAfter is how long a request that is not resumable must have been halted
	// before it is offered too. Steps fail unrun for such a request. Default: never.
	// If it has steps, each try starts that time again.
	OthersAfter time.Duration
}

// Reconcile finishes halted requests whose callers do not come back. It takes each
// one over, in one process at a time, and calls settle with its status. The context
// of settle runs steps, so it can call the request's own function with Details.
//
// A value from settle completes the request. [Retryable] frees its ID, if no step
// can have had an effect. Any other error, or a panic, leaves it halted for a
// later try: after 250 ms at first, and twice as long each time, up to 5 minutes.
//
// Reconcile waits for its calls of settle before it returns. When ctx ends, it
// cancels them and returns the error of ctx. When the runtime closes, it lets them
// finish like other work, and returns [ErrClosed].
func (t *Tracker[V]) Reconcile(ctx context.Context, settle func(context.Context, Status[V]) (V, error), options ReconcileOptions) error {
	err := cmp.Or(require(settle != nil, "settle is nil"), notNegative("Concurrency", options.Concurrency), notNegative("OthersAfter", options.OthersAfter))
	if err != nil {
		return err
	}
	typed := func(ctx context.Context, halted tracker.Request[V]) (V, error) { return settle(ctx, statusOf(halted)) }
	return t.core.Reconcile(ctx, typed, cmp.Or(options.Concurrency, defaultReconcileConcurrency), options.OthersAfter)
}
