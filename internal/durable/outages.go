package durable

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

// outages infers from the reads of the feed when nobody could renew a lease:
// while they failed, or while one stalled, even if it then succeeded. A store
// whose every answer is late is merely slow, or dead claims would never halt.
type outages struct {
	// stalledFrom is when the read in progress becomes a stall, or zero.
	stalledFrom atomic.Int64
	graceUntil  atomic.Int64
	slow        bool
}

func (o *outages) readBegan(now int64) {
	if !o.slow {
		o.stalledFrom.Store(now + int64(stall))
	}
}

func (o *outages) readEnded(began, now int64, failed bool) {
	late := now-began >= int64(stall)
	if failed || late && !o.slow {
		o.graceUntil.Store(now + int64(recoveryGrace))
	}
	o.slow = late && !failed
	o.stalledFrom.Store(0)
}

func (o *outages) recent(now int64) bool {
	from := o.stalledFrom.Load()
	return from != 0 && now >= from || now < o.graceUntil.Load()
}
