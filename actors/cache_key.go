package actors

import (
	"fmt"
	"time"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

// maxSleepers is how many callers of one cache may be between retries.
const maxSleepers = 1_000_000

// cacheKey is the actor of one cached key.
type cacheKey[K comparable, V any] struct {
	cache *Cache[K, V]
	self  *supervisor.Key[K]

	run     *run[K, V]
	waiters waiters[*get[K, V]]
	// failures counts the runs that have failed in a row.
	failures int

	write   *write[K, V]
	backlog backlog
	closed  bool
}

func (c *Cache[K, V]) newKey(self *supervisor.Key[K]) supervisor.Behavior {
	k := &cacheKey[K, V]{cache: c, self: self}
	k.waiters.graph, k.waiters.total = c.env.Waits, &c.counters.Waiters
	return k
}

func (k *cacheKey[K, V]) Receive(message any) {
	switch message := message.(type) {
	case *get[K, V], *write[K, V]:
		k.onRequest(message.(request))
	case *run[K, V]:
		k.onRunEnded(message)
	case *written[K, V]:
		k.onWritten((*write[K, V])(message))
	case *left[K, V]:
		k.waiters.leave(&message.place)
	case *writesInProgress:
		k.onWritesInProgress(message)
	case doubt:
		k.onDoubt(message)
	case *forget[K, V]:
		k.onForget(message)
	case settledElsewhere:
		k.run.nudge()
	case supervisor.Alarm:
		k.onTimeout()
	case supervisor.Expiry:
		k.onExpiry()
	case supervisor.Closing:
		k.onClosing()
	case *census:
		k.onCensus(message)
	default:
		panic(fmt.Sprintf("unexpected message %T", message))
	}
}

func (k *cacheKey[K, V]) Idle() bool { return k.run == nil && k.write == nil }

func (k *cacheKey[K, V]) onRequest(r request) {
	switch {
	case k.closed:
		r.refuse(messages.ErrClosed)
	case k.write != nil:
		k.backlog.hold(r)
	default:
		k.dispatch(r)
	}
}

func (k *cacheKey[K, V]) dispatch(r request) {
	switch r := r.(type) {
	case *get[K, V]:
		k.onGet(r)
	case *write[K, V]:
		k.onWrite(r)
	case *fence:
		r.answer(struct{}{}, nil)
	}
}

func (k *cacheKey[K, V]) onGet(g *get[K, V]) {
	if g.stale != nil {
		k.onRefresh(g)
		return
	}
	c, key := k.cache, k.self.Key()
	if r, now := c.usable(key); r != nil {
		c.hit(r, now)
		g.answer(r.value, r.extras.notFound)
		return
	}
	k.countMiss(g)
	switch {
	case k.waiters.count >= c.config.MaxWaiters:
		k.turnAway(g)
		return
	case !k.waiters.join(&g.place, g):
		g.refuse(messages.ErrCycle)
		return
	case k.run == nil:
		k.start(g)
	default:
		g.doubts = k.run.doubts.count
		g.ticket.pass()
	}
	// Its notice of leaving may have come first, while the get was held or asleep.
	if g.over.Load() {
		k.waiters.leave(&g.place)
	}
}

func (k *cacheKey[K, V]) countMiss(g *get[K, V]) {
	if g.counted {
		return
	}
	g.counted = true
	k.cache.counters.Misses.Add(1)
	if c := k.cache; c.wants(messages.KindMiss) {
		c.env.Events.Publish(&messages.Miss{Cache: c.config.Name, Key: c.describe(k.self.Key())})
	}
}

// turnAway refuses a get that finds the queue full, or sends it again later.
func (k *cacheKey[K, V]) turnAway(g *get[K, V]) {
	c, key := k.cache, k.self.Key()
	// A computation must not sleep: the graph of waits would not see it.
	if c.config.WaiterRetry == 0 || g.caller != nil || c.sleepers.Load() >= maxSleepers {
		g.refuse(fmt.Errorf("%w: MaxWaiters (%d) are waiting for this key", messages.ErrOverloaded, c.config.MaxWaiters))
		return
	}
	g.ticket.pass()
	c.sleepers.Add(1)
	c.env.Go(func() error {
		c.env.Sleep(g.ctx, c.config.WaiterRetry)
		return g.ctx.Err()
	}, func(left error) {
		c.sleepers.Add(-1)
		if left == nil {
			c.send(key, g)
		}
	})
}

func (k *cacheKey[K, V]) start(turn *get[K, V]) {
	k.run = k.cache.newRun(k.self.Key(), turn)
	k.waiters.node.Follow(&k.run.node)
	k.self.SetAlarm(host.After(k.run.began, k.cache.config.LoadTimeout))
	k.cache.env.Work(k.run)
}

// endRun cancels the run and forgets it, so that a result which is still to come is discarded.
func (k *cacheKey[K, V]) endRun(cause error) *run[K, V] {
	r := k.run
	k.run = nil
	k.waiters.node.Follow(nil)
	k.self.SetAlarm(host.Never)
	r.cancel(cause)
	r.turn.ticket.pass()
	return r
}

func (k *cacheKey[K, V]) onRunEnded(r *run[K, V]) {
	if r != k.run {
		k.cache.discard(r.record)
		return
	}
	k.endRun(nil)
	if r.err != nil {
		k.onFailure(r)
	} else {
		k.onResult(r)
	}
	k.serveNext()
}

func (k *cacheKey[K, V]) onResult(r *run[K, V]) {
	c, result := k.cache, r.record
	spoiledBy := r.doubts.firstOn(result.extras.tags)
	switch {
	case spoiledBy != noDoubt:
		c.discard(result)
		k.postponeRefresh(r.turn.stale)
	case r.overtaken:
		c.discard(result)
		c.drop(r.key, messages.CauseInvalidated)
	default:
		c.publish(result, r.took, r.size)
	}
	k.failures = 0
	// Those who came after the doubt must not see this value.
	for g := range k.waiters.all() {
		if g.doubts < spoiledBy {
			k.dismiss(g, result.value, result.extras.notFound)
		}
	}
}

func (k *cacheKey[K, V]) onFailure(r *run[K, V]) {
	k.cache.reportFailure(r)
	k.postponeRefresh(r.turn.stale)
	var none V
	if r.turn.queued {
		k.dismiss(r.turn, none, r.err)
	}
	if k.failures++; k.failures >= k.cache.config.MaxAttempts {
		k.refuseWaiters(r.err)
	}
}

func (k *cacheKey[K, V]) onTimeout() {
	c := k.cache
	err := fmt.Errorf("%w after %v", messages.ErrTimeout, c.config.LoadTimeout)
	r := k.endRun(err)
	c.counters.Timeouts.Add(1)
	c.countFailure(r.key, time.Duration(c.env.Now()-r.began), err)
	k.postponeRefresh(r.turn.stale)
	var none V
	spoiledBy := r.doubts.firstOn(nil)
	for g := range k.waiters.all() {
		if g.doubts < spoiledBy {
			k.dismiss(g, none, err)
		}
	}
	k.serveNext()
}

// serveNext answers the remaining waiters from a value that was set meanwhile,
// or gives the first of them its turn.
func (k *cacheKey[K, V]) serveNext() {
	if k.waiters.count > 0 {
		r, _ := k.cache.usable(k.self.Key())
		for g := range k.waiters.all() {
			if g.doubts = 0; r != nil {
				k.dismiss(g, r.value, r.extras.notFound)
			}
		}
	}
	if k.waiters.count == 0 {
		k.failures = 0
		return
	}
	k.start(k.waiters.first.waiter)
}

func (k *cacheKey[K, V]) dismiss(g *get[K, V], value V, err error) {
	k.waiters.leave(&g.place)
	g.answer(value, err)
}

func (k *cacheKey[K, V]) refuseWaiters(err error) {
	var none V
	for g := range k.waiters.all() {
		k.dismiss(g, none, err)
	}
}

func (k *cacheKey[K, V]) onExpiry() {
	c := k.cache
	r, ok := c.records.Load(k.self.Key())
	if !ok {
		return
	}
	if end := r.end(); c.env.Now() >= end {
		c.drop(k.self.Key(), messages.CauseExpired)
	} else if end != host.Never {
		c.keys.Schedule(&r.deadline, end)
	}
}

func (k *cacheKey[K, V]) onCensus(c *census) {
	if k.run != nil {
		c.report(spec.Flight{Key: k.self.Key(), Since: k.cache.env.Time(k.run.began), Waiters: k.waiters.count})
	}
}
