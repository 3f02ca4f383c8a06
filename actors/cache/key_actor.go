package cache

import (
	"fmt"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

// maxSleepers is how many callers of one cache may be between retries.
const maxSleepers = 1_000_000

// cacheKey is the actor of one cached key.
type cacheKey[K comparable] struct {
	cache *Core[K]
	self  *supervisor.Key[K]

	run     *run[K]
	waiters waiting.Queue[*get[K]]
	tries   tries
	// spareRun is blank, or nil.
	spareRun *run[K]

	write   *write[K]
	backlog waiting.Backlog
	closed  bool
}

func (c *Core[K]) newKey(self *supervisor.Key[K]) supervisor.Behavior {
	k := &cacheKey[K]{cache: c, self: self}
	k.waiters = waiting.NewQueue[*get[K]](c.env.Waits, &c.counters.Waiters)
	return k
}

func (k *cacheKey[K]) Receive(message any) {
	if k.run == nil && k.cache.batches.Load() > 0 {
		k.wake()
	}
	switch message := message.(type) {
	case *get[K], *write[K]:
		k.onRequest(message.(waiting.Request))
	case *run[K]:
		k.onRunEnded(message)
	case *dequeued[K]:
		k.onDequeued((*run[K])(message))
	case *landed[K]:
		k.onLanded(message)
	case *foundStale[K]:
		k.onFoundStale(message)
	case *written[K]:
		k.onWritten((*write[K])(message))
	case *left[K]:
		k.waiters.Leave(&message.Place)
	case leftBatch[K]:
		k.onLeftBatch(message.batch)
	case *writesInProgress:
		k.onWritesInProgress(message)
	case doom:
		k.onDoom(message)
	case *forget[K]:
		k.onForget(message)
	case storeclient.SettledElsewhere:
		k.run.nudge()
	case supervisor.Alarm:
		k.onAlarm()
	case batchAlarm[K]:
		k.onBatchAlarm(message)
	case supervisor.Expiry:
		k.onExpiry()
	case supervisor.Closing:
		k.onClosing()
	case *running.Census:
		k.onCensus(message)
	default:
		panic(fmt.Sprintf("unexpected message %T", message))
	}
	if k.run != nil && k.waiters.Count == 0 {
		k.dropUnwanted()
	}
	if k.mayDoze() {
		k.doze()
	}
}

func (k *cacheKey[K]) Idle() bool { return k.run == nil && k.write == nil }

func (k *cacheKey[K]) onRequest(r waiting.Request) {
	switch {
	case k.closed:
		r.Refuse(messages.ErrClosed)
	case k.write != nil:
		k.backlog.Hold(r)
	default:
		k.dispatch(r)
	}
}

func (k *cacheKey[K]) dispatch(r waiting.Request) {
	switch r := r.(type) {
	case *get[K]:
		k.onGet(r)
	case *write[K]:
		k.onWrite(r)
	case *barrier:
		r.Answer(struct{}{}, nil)
	}
}

func (k *cacheKey[K]) onGet(g *get[K]) {
	if g.due != nil {
		k.onRefresh(g)
		return
	}
	if k.answerFromRecord(g) {
		return
	}
	k.countMiss(g)
	k.noteArrival(g)
	switch {
	case k.run == nil && k.spareUpstream(g):
		return
	case k.waiters.Count >= k.cache.config.MaxWaiters:
		k.turnAway(g)
		return
	case !k.waiters.Join(&g.Place, g):
		k.onCycle(g)
		return
	case k.run == nil:
		k.start(g)
	case k.run.doomed && !g.mayUse(k.cache.invalidations.firstOn(k.run.validity, nil)):
		k.supersede()
		k.start(g)
	default:
		g.ticket.pass()
	}
	// Its notice of leaving may have come first, while the get was held or asleep.
	if g.gone() {
		k.waiters.Leave(&g.Place)
	}
	if k.run != nil && k.slow() {
		k.onSlow()
	}
}

// onCycle refuses a get that would wait for itself. In a pooled batch that may be only
// because of the key's neighbours, so the key leaves the batch and is loaded alone.
func (k *cacheKey[K]) onCycle(g *get[K]) {
	if k.run == nil || k.run.batch == nil || k.run.turn.ticket != nil {
		g.Refuse(messages.ErrCycle)
		return
	}
	k.deferRefresh(k.endRun(errSuperseded).turn.due)
	// With no run, the key waits for nothing.
	k.waiters.Join(&g.Place, g)
	k.startAs(g, false)
}

func (k *cacheKey[K]) answerFromRecord(g *get[K]) bool {
	c, key := k.cache, k.self.Key()
	r, now := c.usable(key)
	if r == nil {
		return false
	}
	if r == g.rejected || c.rejects(r, now) {
		g.rejected = r
		c.drop(key, messages.CauseRejected)
		return false
	}
	c.hit(r, now)
	g.Answer(r.answer())
	return true
}

func (k *cacheKey[K]) noteArrival(g *get[K]) {
	g.joinedAt = k.cache.invalidations.count.Load()
	if t := g.ticket; t != nil {
		g.joinedAt = min(g.joinedAt, t.batch.cameBy)
		k.tries.raiseTo(t.batch.tries)
	}
}

func (k *cacheKey[K]) countMiss(g *get[K]) {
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
func (k *cacheKey[K]) turnAway(g *get[K]) {
	c, key := k.cache, k.self.Key()
	// A computation must not sleep: the graph of waits would not see it.
	if c.config.WaiterRetry == 0 || g.Caller != nil || c.sleepers.Load() >= maxSleepers {
		g.Refuse(fmt.Errorf("%w: MaxWaiters (%d) are waiting for this key", messages.ErrOverloaded, c.config.MaxWaiters))
		return
	}
	g.ticket.pass()
	c.sleepers.Add(1)
	c.env.Go(func() error {
		c.env.Sleep(g.ctx, c.config.WaiterRetry)
		return g.ctx.Err()
	}, func(left error) {
		c.sleepers.Add(-1)
		if left == nil && !g.gone() {
			c.send(key, g)
		}
	})
}

func (k *cacheKey[K]) onExpiry() {
	c := k.cache
	if s := c.setbackOf(k.self.Key()); s != nil && c.env.Now() >= s.forgetAt {
		k.forgetSetback()
	}
	r := c.records.get(k.self.Key())
	if r == nil {
		return
	}
	if end := c.keptUntil(r); c.env.Now() >= end {
		c.drop(k.self.Key(), messages.CauseExpired)
	} else if end != engine.Never {
		c.keys.Schedule(&r.deadline, end)
	}
}

func (k *cacheKey[K]) onCensus(c *running.Census) {
	if k.run != nil && !k.mayDoze() {
		c.Report(engine.Flight{Key: k.self.Key(), Since: k.cache.env.Time(k.run.since), Waiters: k.waiters.Count})
	}
}
