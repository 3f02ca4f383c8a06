package cache

import (
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// dozer is all that is left of a key while it only waits for its batch. It needs no
// actor meanwhile, and the next message brings the run and the waiter back.
type dozer[K comparable] struct {
	batch *batch[K]
	seat  int
	standing[K]
	tries   tries
	waiting bool
}

func (k *cacheKey[K]) mayDoze() bool {
	r, waiters := k.run, k.waiters.Count
	return r != nil && r.turn.ticket != nil && k.write == nil && !k.closed && (waiters == 0 || waiters == 1 && r.turn.Queued)
}

func (k *cacheKey[K]) doze() {
	c, r := k.cache, k.run
	d := &dozer[K]{r.batch, r.seat, r.standing, k.tries, r.turn.Queued}
	if d.waiting {
		c.counters.Waiters.Add(1)
		k.waiters.Leave(&r.turn.Place)
	}
	k.run, k.tries = nil, tries{}
	k.waiters.Node.Follow(nil)
	c.dozers.Store(r.key, d)
}

func (k *cacheKey[K]) wake() {
	c := k.cache
	d, dozing := c.dozers.LoadAndDelete(k.self.Key())
	if !dozing {
		return
	}
	turn := d.batch.getAt(d.seat)
	turn.ticket.spent.Store(true)
	turn.joinedAt = d.validity.since
	if d.waiting {
		k.waiters.Join(&turn.Place, turn)
		c.counters.Waiters.Add(-1)
	}
	k.run, k.tries = k.newRun(turn), d.tries
	k.run.standing = d.standing
	k.waiters.Node.Follow(k.run.node())
}

func (k *cacheKey[K]) runsIn(b *batch[K]) bool { return k.run != nil && k.run.batch == b }

func (k *cacheKey[K]) onLanded(l *landed[K]) {
	switch {
	case !k.runsIn(l.batch):
		k.cache.discard(l.outcome.record, causeOfLate(&l.batch.Work))
	case l.outcome.err == errElsewhere: //nolint:errorlint // It is never wrapped.
		k.onClaimedElsewhere()
	default:
		k.run.outcome = l.outcome
		k.onRunEnded(k.run)
	}
}

// onClaimedElsewhere lets a GetMany ask again. A single get waits for the other process in a run of its own.
func (k *cacheKey[K]) onClaimedElsewhere() {
	r, config := k.endRun(nil), &k.cache.config
	if r.turn.ticket == nil && (r.turn.Queued || r.turn.due != nil) {
		k.startAs(r.turn, false)
		return
	}
	// A GetMany has no run between its rounds, so it is slow or late by the age of the call.
	if r.turn.ticket != nil && k.cache.env.Now() >= engine.After(r.batch.call.since, min(config.SoftTimeout, config.LoadTimeout)) {
		k.answerStale(r, true)
	}
	k.handBack(r.turn, true)
	k.serveNext()
}

func (k *cacheKey[K]) onBatchAlarm(alarm batchAlarm[K]) {
	switch {
	case !k.runsIn(alarm.batch):
	case alarm.kind == alarmTimeout:
		k.onTimeout()
	case alarm.kind == alarmSlow:
		k.onSlow()
	case k.run.doomed:
		k.onGraceEnded()
	}
}

func (k *cacheKey[K]) onLeftBatch(b *batch[K]) {
	for g := range k.waiters.All() {
		if g.ticket != nil && g.ticket.batch == b {
			k.waiters.Leave(&g.Place)
		}
	}
}

// handBack returns a get to its GetMany, which asks again in its next batch.
func (k *cacheKey[K]) handBack(g *get[K], elsewhere bool) {
	k.postponeRefresh(g.due)
	if !g.Queued {
		return
	}
	k.waiters.Leave(&g.Place)
	if g.GiveUp() {
		g.ticket.batch.call.takeBack(g.ticket.key(), k.tries, elsewhere)
	}
}

// tellDozers sends a message to the keys that a broadcast would miss.
func (c *Core[K]) tellDozers(message any) {
	c.dozers.Range(func(key K, _ *dozer[K]) bool {
		c.keys.Send(key, message)
		return true
	})
}

func (c *Core[K]) dozingFlights() (flights []engine.Flight) {
	c.dozers.Range(func(key K, d *dozer[K]) bool {
		flight := engine.Flight{Key: key, Since: c.env.Time(d.batch.since)}
		if d.waiting {
			flight.Waiters = 1
		}
		flights = append(flights, flight)
		return true
	})
	return flights
}

// abortDozers follows the supervisor's Abort, after which no key dozes off and none can be woken.
func (c *Core[K]) abortDozers() {
	c.dozers.Range(func(key K, _ *dozer[K]) bool {
		if d, dozing := c.dozers.LoadAndDelete(key); dozing {
			if d.waiting {
				c.counters.Waiters.Add(-1)
				d.batch.getAt(d.seat).tell(Found[K]{}, messages.ErrClosed)
			}
			d.batch.leave(messages.ErrClosed)
		}
		return true
	})
}
