package cache

import (
	"context"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

var (
	errUnwanted = fmt.Errorf("keyactor: every caller left before the load began: %w", context.Canceled)
	errStalled  = fmt.Errorf("%w before it began: all of MaxLoads are taken by loaders that ignore their cancellation", messages.ErrTimeout)
)

// start begins a run on the turn of a waiter or a refresh.
func (k *cacheKey[K]) start(turn *get[K]) {
	// A load that the breaker's probe needs must have the probe's context, which a batch may not.
	k.startAs(turn, turn.Load == nil && (turn.Caller == nil || !k.cache.breaker.Open()))
}

func (k *cacheKey[K]) startAs(turn *get[K], pooled bool) {
	c := k.cache
	k.run = k.newRun(turn)
	// An invalidation that has yet to reach this record was logged before the run began, so the run would not know of it.
	if c.config.StaleFor > 0 && c.sweeps.Load() == 0 {
		old := c.records.get(k.self.Key())
		k.keepSpare(old)
	}
	switch {
	case turn.ticket != nil:
		if k.waiters.Node.Follow(k.run.node()); !turn.ticket.board() {
			k.run = nil
			k.waiters.Node.Follow(nil)
			k.handBack(turn, false)
			k.serveNext()
		}
		return
	case pooled:
		c.boardPooled(k.run, &k.waiters)
	default:
		k.run.goAlone()
		k.waiters.Node.Follow(k.run.node())
		c.launch(&k.run.worker, k.run)
	}
	k.self.SetAlarm(min(engine.After(k.run.since, c.config.LoadTimeout), k.run.slowAt()))
}

// dropUnwanted takes a run out of the queue for a slot once its callers have left.
func (k *cacheKey[K]) dropUnwanted() {
	r := k.run
	if !r.awaited && r.carrier().slot.Waiting() && (r.batch == nil || r.batch.unboard(r.seat)) {
		k.endRun(errUnwanted)
		k.tries = tries{}
	}
}

// onAlarm serves a run that is not a GetMany's. The alarm may be early, since the run may have been queued.
func (k *cacheKey[K]) onAlarm() {
	r, now := k.run, k.cache.env.Now()
	switch {
	case now >= r.timeoutAt():
		k.onTimeout()
	case r.doomed:
		k.onGraceEnded()
	default:
		next := k.cache.nextTimeoutCheck(r.carrier(), r.since)
		if r.batch == nil && r.slot.Waiting() {
			// The run will say when it starts, so a long queue need not wake all its keys again and again.
			next = max(next, now+(now-r.since))
		}
		if now < r.slowAt() {
			next = min(next, r.slowAt())
		} else {
			k.onSlow()
		}
		k.self.SetAlarm(next)
	}
}

// dequeued says that a run which had to wait has started.
type dequeued[K comparable] run[K]

func (k *cacheKey[K]) onDequeued(r *run[K]) {
	if r == k.run && !r.doomed {
		k.onAlarm()
	}
}

// nextTimeoutCheck allows for a load that is queued now and starts at any moment.
func (c *Core[K]) nextTimeoutCheck(w *worker, since int64) int64 {
	return min(w.slot.TimeoutAt(since, c.config.LoadTimeout), engine.After(c.env.Now(), c.config.LoadTimeout))
}

// endRun cancels the run and forgets it, so that a result which is still to come is not published.
func (k *cacheKey[K]) endRun(cause error) *run[K] {
	r := k.run
	k.run = nil
	k.waiters.Node.Follow(nil)
	k.self.SetAlarm(engine.Never)
	r.end(cause)
	return r
}

func (k *cacheKey[K]) onRunEnded(r *run[K]) {
	if r != k.run {
		k.onLateResult(r)
		return
	}
	k.endRun(nil)
	if r.err != nil {
		k.onFailure(r)
	} else {
		k.onResult(r)
	}
	k.serveNext()
	if r.adopted && r.err == nil {
		k.refreshIfDue(r)
	}
	k.recycle(r)
}

// onLateResult lets a superseded run answer the callers who came before its invalidation.
func (k *cacheKey[K]) onLateResult(r *run[K]) {
	if r.doomed && r.err == nil {
		k.share(r, k.cache.invalidations.firstOn(r.validity, r.record.terms.tags))
	}
	k.cache.discard(r.record, causeOfLate(&r.Work))
}

// causeOfLate says why the result of a run that was cancelled is not kept.
func causeOfLate(load context.Context) messages.Cause {
	switch cause := context.Cause(load); {
	case errors.Is(cause, messages.ErrClosed):
		return messages.CauseClosed
	case errors.Is(cause, messages.ErrTimeout):
		return messages.CauseExpired
	}
	return messages.CauseInvalidated
}

func (k *cacheKey[K]) onResult(r *run[K]) {
	c, result := k.cache, r.record
	outdatedBy := c.invalidations.firstOn(r.validity, result.terms.tags)
	switch {
	case outdatedBy != unaffected:
		c.discard(result, messages.CauseInvalidated)
		k.postponeRefresh(r.turn.due)
	case r.overtaken:
		c.discard(result, messages.CauseInvalidated)
		c.drop(r.key, messages.CauseInvalidated)
	default:
		c.publish(result, r.took, r.size)
	}
	k.tries = tries{}
	k.forgetSetback()
	k.share(r, outdatedBy)
}

// share answers the waiters who came before the invalidation with that number.
// Those who came later must not get the result of a run that it covers.
func (k *cacheKey[K]) share(r *run[K], outdatedBy int64) {
	for g := range k.waiters.All() {
		if !g.mayUse(outdatedBy) {
			continue
		}
		if g != r.turn {
			k.cache.counters.shared.Add(1)
		}
		if g != r.turn || r.adopted {
			k.cache.save(r.record)
		}
		k.waiters.Leave(&g.Place)
		g.Answer(r.record.answer())
	}
}

// serveNext answers the remaining waiters from a value that was set meanwhile, or gives one its turn.
// A waiter from GetMany would load this key alone, so it is handed back for that call's next batch.
func (k *cacheKey[K]) serveNext() {
	if k.waiters.Count > 0 {
		if r, _ := k.cache.usable(k.self.Key()); r != nil {
			for g := range k.waiters.All() {
				k.waiters.Leave(&g.Place)
				g.Answer(r.answer())
			}
		}
	}
	for g := range k.waiters.All() {
		if g.ticket == nil {
			k.start(g)
			return
		}
	}
	for g := range k.waiters.All() {
		k.handBack(g, false)
	}
	k.tries = tries{}
}
