package tracker

import (
	"errors"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

var errLeaseLost = errors.New("the request's lease ran out")

// leaseClock is what an attempt knows of its lease and of the store's clock, from
// its latest write. The attempt's mutex guards it. Its own times are the runtime's.
type leaseClock struct {
	// The store read storeTime between asked and answered.
	storeTime       time.Time
	asked, answered int64
	// end is the earliest that the lease can end.
	end   int64
	timer *time.Timer
}

// latest and earliest bound the store's time at a moment.
func (c *leaseClock) latest(now int64) time.Time {
	return c.storeTime.Add(time.Duration(now - c.asked))
}
func (c *leaseClock) earliest(now int64) time.Time {
	return c.storeTime.Add(time.Duration(now - c.answered))
}

func (c *leaseClock) stop() {
	if c.timer != nil {
		c.timer.Stop()
	}
}

// confirmLease notes a write, begun at the given time, that found the claim held.
func (a *attempt) confirmLease(began int64, storeTime time.Time) {
	c := &a.lease
	c.storeTime, c.asked, c.answered = storeTime, began, a.env.Now()
	if a.table == nil {
		c.end = engine.Never
	} else {
		a.extendLease(began)
	}
}

func (a *attempt) extendLease(from int64) {
	c := &a.lease
	c.end = max(c.end, engine.After(from, a.table.Lease()))
	switch left := time.Duration(c.end - a.env.Now()); {
	case a.sealed:
	case c.timer == nil:
		c.timer = time.AfterFunc(left, a.onLeaseEnd)
	default:
		c.timer.Reset(left)
	}
}

// onRenewed ignores a renewal that comes too late. A store skips a claim that is no
// longer held without saying so, and only a lease that never lapsed rules that out.
func (a *attempt) onRenewed(began int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.leased() {
		a.extendLease(began)
	}
}

func (a *attempt) leased() bool { return a.env.Now() < a.lease.end }

func (a *attempt) onLeaseEnd() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.leased() {
		for _, cancel := range a.running {
			cancel(errLeaseLost)
		}
	}
}
