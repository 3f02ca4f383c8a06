package actors

import (
	"fmt"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/retry"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

// job runs the work of a Do on a worker, and settles its claim however the work ends.
type job[V any] struct {
	workContext
	tracker *Tracker[V]
	winner  *admission[V]

	span    host.Span
	outcome *settlement[V]
}

func (t *Tracker[V]) newJob(winner *admission[V]) *job[V] {
	j := &job[V]{tracker: t, winner: winner}
	j.detach(winner.ctx, t.env.Waits)
	return j
}

// Run implements [host.Job].
func (j *job[V]) Run() {
	t, a := j.tracker, j.winner
	value, err := a.work(j.span.Begin(&j.workContext, t.env, t.config.Name))
	j.span.End(err)
	if err != nil && t.env.Halting() {
		// Work that was cut short has not failed: no one knows how far it got. Its own
		// context does not tell, since Close may first have cancelled what it waited for.
		j.outcome = t.newHalt(a.id, a.token, reasonClosed, messages.ErrClosed)
		return
	}
	change := spec.Settlement[V]{ID: a.id, Token: a.token, State: messages.StateCompleted, Value: value}
	if err != nil {
		change = spec.Failure[V](a.id, a.token, err)
	}
	j.outcome = t.newSettlement(change)
	j.outcome.cause = retry.Spend(err)
}

// Exited implements [host.Job].
func (j *job[V]) Exited(crash *messages.CrashError) {
	t, a := j.tracker, j.winner
	if crash != nil {
		j.span.End(crash)
		t.env.LogCrash("worker crashed", t.config.Name, crash)
		reason := "runtime.Goexit was called"
		if crash.Value != nil {
			reason = fmt.Sprint(crash.Value)
		}
		j.outcome = t.newHalt(a.id, a.token, reason, crash)
	}
	j.cancel(nil)
	t.send(a.id, j.outcome)
}
