package bridge

import (
	"context"
	"errors"
)

// LoanKey is where keyactor looks in a context that is not a handler's own. It is a
// string because gin's context answers no other key.
const LoanKey = "github.com/keyactor/keyactor.context"

// Loan lets a router's own context stand for the handler's. An adapter keeps its
// Join under LoanKey while the handler runs.
type Loan struct{ Router, Handler context.Context }

// Join returns the handler's context with the values, the deadline and the
// cancellation of given, which is the router's context or was made from it. The
// result stays with its request when the router's context is reused.
func (l Loan) Join(given context.Context) (context.Context, context.CancelFunc) {
	var ctx context.Context = &joined{Context: l.Handler, given: context.WithoutCancel(given)}
	// fasthttp's context ends as a graceful shutdown begins, which must not interrupt a step.
	if given == l.Router {
		return ctx, func() {}
	}
	stopTimer := func() {}
	if deadline, ok := given.Deadline(); ok {
		ctx, stopTimer = context.WithDeadline(ctx, deadline)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	follow := func() {
		if errors.Is(given.Err(), context.Canceled) {
			cancel(context.Cause(given))
		}
	}
	follow()
	stop := context.AfterFunc(given, follow)
	return ctx, func() {
		stop()
		cancel(nil)
		stopTimer()
	}
}

type joined struct {
	context.Context
	given context.Context
}

func (j *joined) Value(key any) any {
	if key == LoanKey {
		return nil
	}
	if value := j.given.Value(key); value != nil {
		return value
	}
	return j.Context.Value(key)
}
