package storeclient

import (
	"sync/atomic"
	"time"
)

const (
	// recoveryGrace is the time that live processes get to renew after an outage.
	recoveryGrace = time.Second
	// stall is when a read of the feed, which may wait half a second, is overdue.
	stall = 800 * time.Millisecond
)

// outages infers from repeated calls, of the feed or of a probe, when nobody could renew a lease:
// while they failed, or while one stalled, even if it then succeeded. A store
// whose every answer is late is merely slow, or dead claims would never halt.
type outages struct {
	// stalledFrom is when the call in progress becomes a stall, or zero.
	stalledFrom   atomic.Int64
	graceUntil    atomic.Int64
	slow, failing bool
}

func (o *outages) callBegan(now int64) {
	if !o.slow {
		o.stalledFrom.Store(now + int64(stall))
	}
}

func (o *outages) callEnded(began, now int64, failed bool) {
	late := now-began >= int64(stall)
	// The store may have come back just before the first call that succeeds.
	if failed || o.failing || late && !o.slow {
		o.graceUntil.Store(now + int64(recoveryGrace))
	}
	o.slow, o.failing = late && !failed, failed
	o.stalledFrom.Store(0)
}

func (o *outages) recent(now int64) bool {
	from := o.stalledFrom.Load()
	return from != 0 && now >= from || now < o.graceUntil.Load()
}
