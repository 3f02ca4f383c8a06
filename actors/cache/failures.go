package cache

import (
	"fmt"
	"time"

	"github.com/keyactor/keyactor/messages"
)

func (k *cacheKey[K]) onFailure(r *run[K]) {
	c := k.cache
	if r.refused {
		c.counters.Refused.Add(1)
		k.deferRefresh(r.turn.due)
	} else {
		c.reportFailure(r)
		k.postponeRefresh(r.turn.due)
	}
	barred := r.refused || r.blamed && k.backOff(r.err)
	// A function that ended with its caller says nothing about the next one's.
	if (barred || r.blamed || !r.turn.gone()) && k.answerStale(r, true) {
		return
	}
	if r.turn.Queued {
		k.waiters.Leave(&r.turn.Place)
		r.turn.Refuse(r.err)
	}
	if k.tries.failures++; barred || k.tries.failures >= c.config.MaxAttempts {
		k.refuseEarlier(unaffected, r.err)
	}
}

func (k *cacheKey[K]) onTimeout() {
	c, stalled := k.cache, k.run.carrier().slot.Waiting()
	err := errStalled
	if !stalled {
		err = c.timeoutError()
	}
	r := k.endRun(err)
	c.counters.Timeouts.Add(1)
	c.countFailure(r.key, time.Duration(c.env.Now()-r.carrier().slot.StartedAt(r.since)), err)
	k.postponeRefresh(r.turn.due)
	k.tries.restarts = 0
	if !stalled {
		k.backOff(err)
	}
	if !k.answerStale(r, true) {
		k.refuseEarlier(c.invalidations.firstOn(r.validity, nil), err)
	}
	k.serveNext()
}

// refuseEarlier fails the waiters who came before the invalidation with that number.
func (k *cacheKey[K]) refuseEarlier(outdatedBy int64, err error) {
	for g := range k.waiters.All() {
		if g.mayUse(outdatedBy) {
			k.waiters.Leave(&g.Place)
			g.Refuse(err)
		}
	}
}

func (c *Core[K]) reportFailure(r *run[K]) {
	crash, _ := r.err.(*messages.CrashError) //nolint:errorlint // The worker's own crash is not wrapped.
	if !r.crashed {
		c.countFailure(r.key, r.took, r.err)
		return
	}
	c.countFailedTime(r.took)
	c.counters.Crashes.Add(1)
	c.env.LogCrash("worker crashed", c.config.Name, crash)
	if c.env.Events.Wants(messages.KindWorkerCrashed) {
		c.env.Events.Publish(&messages.WorkerCrashed{Cache: c.config.Name, Key: c.describe(r.key), Crash: crash})
	}
}

func (c *Core[K]) timeoutError() error {
	return fmt.Errorf("%w after %v", messages.ErrTimeout, c.config.LoadTimeout)
}

func (c *Core[K]) countFailedTime(took time.Duration) {
	c.counters.LoadFailures.Add(1)
	c.counters.LoadNanos.Add(int64(took))
	c.counters.failedNanos.Add(int64(took))
}

func (c *Core[K]) countFailure(key K, took time.Duration, err error) {
	c.countFailedTime(took)
	if c.env.Events.Wants(messages.KindLoadFailed) {
		c.env.Events.Publish(&messages.LoadFailed{Cache: c.config.Name, Key: c.describe(key), Duration: took, Err: err})
	}
}
