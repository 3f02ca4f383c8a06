package tracker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/pprof"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/messages"
)

// worker is what a job and a transaction have in common.
type worker[V any] struct {
	running.Work
	tracker *Tracker[V]
	winner  *admission[V]
	span    engine.Span
	untie   func() bool
}

func (w *worker[V]) prepare(t *Tracker[V], winner *admission[V]) {
	w.tracker, w.winner = t, winner
	w.Detach(winner.ctx, t.env.Waits)
	if ctx := winner.tiedTo; ctx != nil {
		w.untie = context.AfterFunc(ctx, func() { w.Cancel(context.Cause(ctx)) })
	}
}

// begin returns the context for the user's work.
func (w *worker[V]) begin(ctx context.Context) context.Context {
	// A goroutine that is used again still has the profiler labels of an earlier caller.
	pprof.SetGoroutineLabels(ctx)
	return w.span.BeginOn(ctx, w.tracker.env, w.tracker.config.Name, engine.Subject{Resumed: w.winner.tookOver != nil})
}

func (w *worker[V]) end(crash *messages.CrashError) {
	if crash != nil {
		w.span.End(crash)
		w.tracker.env.LogCrash("worker crashed", w.tracker.config.Name, crash)
	}
	if w.untie != nil {
		w.untie()
	}
	w.Cancel(nil)
}

// job runs the work of a Do or a Reconcile, and settles its claim however the work ends.
type job[V any] struct {
	worker[V]
	outcome *settlement[V]
}

// Run implements [engine.Job].
func (j *job[V]) Run() {
	t, a := j.tracker, j.winner
	value, err := a.work(a.attempt.context(j.begin(&j.Work)))
	change := Settlement[V]{ID: a.id, Token: a.token, State: messages.StateCompleted, Value: value}
	if err != nil {
		change = Failure[V](a.id, a.token, err)
	}
	if change.State == messages.StateFailed && a.reconciler != nil {
		change.State = messages.StateHalted
	}
	objection := a.attempt.objection(change.State)
	j.span.End(cmp.Or(err, objection))
	switch {
	case err != nil && t.env.Aborting():
		// Work that was cut short has not failed: no one knows how far it got. Its own
		// context does not tell, since Close may first have cancelled what it waited for.
		j.halt(reasonClosed, messages.ErrClosed)
	case objection != nil && (err == nil || errors.Is(err, objection)):
		j.halt(objection.Error(), mark.Spend(cmp.Or(err, objection)))
	case objection != nil:
		err = fmt.Errorf("%w; the work returned: %w", objection, err)
		j.halt(err.Error(), mark.Spent(err))
	case change.State == messages.StateHalted:
		j.halt(change.Reason, mark.Spend(err))
	default:
		j.outcome = t.newSettlement(change)
		j.outcome.cause = mark.Spend(err)
	}
}

func (j *job[V]) halt(reason string, cause error) {
	a := j.winner
	if a.reconciler != nil {
		reason = reasonAfterTry(a.tookOver.Reason, reason)
	}
	j.outcome = j.tracker.newHalt(a.id, a.token, reason, cause)
	j.outcome.quiet = a.reconciler != nil
}

// Exited implements [engine.Job].
func (j *job[V]) Exited(crash *messages.CrashError) {
	if crash != nil {
		reason := "runtime.Goexit was called"
		if crash.Value != nil {
			reason = fmt.Sprint(crash.Value)
		}
		j.halt(reason, crash)
	}
	j.outcome.attach(j.winner.attempt)
	j.end(crash)
	j.tracker.send(j.winner.id, j.outcome)
}
