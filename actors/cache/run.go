package cache

import (
	"context"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/engine/waits"
	"github.com/keyactor/keyactor/messages"
)

// run is one computation of a key. Alone, it is the worker's job, and then the
// worker's message to the actor.
type run[K comparable] struct {
	task[K]
	*solo
	turn  *get[K]
	batch *batch[K]
	seat  int
	// since is when it was made, which may be long before a worker begins it.
	since int64
	// nudged wakes a worker that waits for another process. It is nil without a store.
	nudged chan struct{}
	span   engine.Span

	standing[K]
}

// solo is what a run has if it is not in a batch. A loader may keep its context, and so all of this, for good.
type solo struct {
	running.Work
	worker
}

// standing is the part of a run that belongs to the actor.
type standing[K comparable] struct {
	validity validity
	// spare is a stale record for the run's callers, in case memory has none by then.
	spare *record[K]
	// A doomed run is cancelled for the next caller, or when its grace ends.
	doomed bool
	// awaited is true if the result is wanted even without a waiter.
	awaited bool
}

func (k *cacheKey[K]) newRun(turn *get[K]) *run[K] {
	c, r := k.cache, k.blankRun()
	turn.hadTurn, turn.hadTurns = true, turn.hadTurn
	r.turn, r.cache, r.key, r.validity, r.awaited = turn, c, k.self.Key(), c.invalidations.begin(), turn.due != nil
	if t := turn.ticket; t != nil {
		r.batch, r.seat, r.since = t.batch, t.seat, t.batch.since
	} else {
		r.since = c.clock.Now()
	}
	return r
}

// goAlone makes the run a job of its own.
func (r *run[K]) goAlone() {
	c, turn := r.cache, r.turn
	r.solo = &solo{}
	r.by, r.maxAge, r.refresh, r.rejected = &r.worker, turn.MaxAge, turn.due != nil, turn.rejected != nil
	r.Detach(turn.ctx, c.env.Waits)
	r.slot.Bind(c.loads, r, &r.Node)
	if c.tier != nil {
		r.nudged = make(chan struct{}, 1)
	}
}

// node stands for the computation in the graph of waits.
func (r *run[K]) node() *waits.Node {
	if r.batch != nil {
		return &r.batch.Node
	}
	return &r.Node
}

// carrier returns the worker that computes the run.
func (r *run[K]) carrier() *worker {
	if r.batch != nil {
		return &r.batch.worker
	}
	return &r.worker
}

func (r *run[K]) timeoutAt() int64 {
	return r.carrier().slot.TimeoutAt(r.since, r.cache.config.LoadTimeout)
}

func (r *run[K]) slowAt() int64 { return engine.After(r.since, r.cache.config.SoftTimeout) }

// end cancels the computation, unless other keys want its batch.
func (r *run[K]) end(cause error) {
	if r.batch != nil {
		if cause != nil {
			r.batch.unboard(r.seat)
		}
		r.batch.leave(cause)
		return
	}
	r.Cancel(cause)
	r.abandon(cause, &r.cache.counters)
}

// Run implements [engine.Job].
func (r *run[K]) Run() {
	if r.began = r.slot.StartedAt(r.since); r.began != r.since {
		r.cache.keys.Send(r.key, (*dequeued[K])(r))
	}
	if tier := r.cache.tier; tier != nil {
		r.err = tier.load(r)
	} else {
		r.err = r.compute()
	}
	if r.err == nil {
		r.prepare(&r.Work)
	}
}

func (r *run[K]) lookUp() bool {
	r.began = r.cache.env.Now()
	if r.err = r.cache.tier.look(&r.Work, &r.task, &search{readOnly: true}); r.record != nil {
		r.prepare(&r.Work)
	}
	return r.err != nil || r.record != nil
}

func (r *run[K]) compute() error {
	c, turn := r.cache, r.turn
	ctx, err := c.admit(&r.Work, &r.worker, r.key)
	if r.refused = err != nil; r.refused {
		return err
	}
	bounded := turn.Bounded && !r.refresh
	if bounded {
		deadline, _ := turn.ctx.Deadline()
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
	// A loader that crashes does not get to the verdict.
	r.blamed = true
	var value *record[K]
	if ctx = r.span.Begin(ctx, c.env, c.config.Name); turn.Load != nil {
		value, err = c.values.load(ctx, turn.Load, r.key)
	} else {
		value, err = c.loadAlone(ctx, r.key, turn.Argument)
	}
	r.span.End(err)
	r.blamed = r.judge(&r.Work, turn.ctx, turn.Own || bounded, err)
	return r.accept(value, err)
}

// Exited implements [engine.Job].
func (r *run[K]) Exited(crash *messages.CrashError) {
	if crash != nil {
		r.err, r.crashed = crash, true
		r.span.End(crash)
	}
	r.finish()
	r.exit(crash, &r.cache.counters)
	if !r.cache.keys.Send(r.key, r) {
		r.cache.discard(r.record, messages.CauseClosed)
	}
}

func (r *run[K]) nudge() {
	if r != nil {
		select {
		case r.nudged <- struct{}{}:
		default:
		}
	}
}
