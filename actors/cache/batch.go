package cache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/internal/engine"
)

// batch joins the runs of several keys into one call of a loader, on one worker.
//
// Each key's actor still decides whether it needs a run. It either boards the batch
// with the ticket in its get, or passes the ticket. The batch leaves when no ticket
// is open. That never waits for another computation, so batches that overlap cannot deadlock.
// A pooled batch has no tickets: see boardPooled.
type batch[K comparable] struct {
	running.Work
	worker
	cache *Core[K]
	// call is nil for a pooled batch, whose caller is that of its first run.
	call   *gathering[K]
	caller context.Context
	since  int64
	// keys, due and riders are indexed by seat. Only a GetMany's batch of refreshes has due, and only a pooled one riders.
	keys   []K
	due    []*record[K]
	riders []rider
	// tries and cameBy carry over from the call's earlier rounds. All its gets had
	// come by the invalidation with the number cameBy, which is unaffected in the first.
	tries  tries
	cameBy int64
	// wanted counts the runs on board, and one more until the batch leaves.
	wanted   atomic.Int64
	departed atomic.Bool

	mu      sync.Mutex
	tickets int
	boarded []int
	// unboarded has the seats that were given up before the worker took the rest, which makes the batch begun.
	unboarded       map[int]bool
	begun, timedOut bool
	// An alarm is nil unless it is about to ring.
	alarms [alarmKinds]*time.Timer

	// The rest belongs to the worker.
	flight[K]
}

type alarmKind int

const (
	alarmTimeout alarmKind = iota
	alarmSlow
	alarmGrace
	// alarmDeparture is a pooled batch's only one, since its keys keep their own.
	alarmDeparture
	alarmKinds
)

// ticket is one key's part in a batch. A nil ticket stands for a plain get.
type ticket[K comparable] struct {
	batch *batch[K]
	seat  int
	spent atomic.Bool
}

// The messages of a batch to its keys.
type (
	// landed has the outcome of a key's run.
	landed[K comparable] struct {
		batch   *batch[K]
		outcome outcome[K]
	}
	// batchAlarm takes the place of each key's own alarm.
	batchAlarm[K comparable] struct {
		batch *batch[K]
		kind  alarmKind
	}
	// leftBatch says that the caller of GetMany has gone.
	leftBatch[K comparable] struct{ batch *batch[K] }
)

func (c *Core[K]) newBatch(caller context.Context) *batch[K] {
	b := &batch[K]{cache: c, caller: caller, since: c.env.Now(), cameBy: unaffected}
	b.Detach(caller, c.env.Waits)
	b.slot.Bind(c.loads, b, &b.Node)
	b.wanted.Store(1)
	c.batches.Add(1)
	c.env.Awake.Add(1)
	return b
}

func (g *gathering[K]) newBatch(keys []K) *batch[K] {
	config := &g.cache.config
	b := g.cache.newBatch(g.ctx)
	b.call, b.keys, b.tickets = g, keys, len(keys)
	b.setAlarm(alarmTimeout, config.LoadTimeout)
	b.setAlarm(alarmSlow, config.SoftTimeout)
	return b
}

func (b *batch[K]) sendGets() {
	for seat, key := range b.keys {
		b.cache.send(key, b.getAt(seat))
	}
}

func (b *batch[K]) getAt(seat int) *get[K] {
	g := &get[K]{ctx: b.call.ctx, ticket: &ticket[K]{batch: b, seat: seat}, counted: b.cameBy != unaffected}
	if b.due != nil {
		g.due = b.due[seat]
	} else {
		g.Caller, g.rejected = b.call.caller, b.call.rejected[b.keys[seat]]
	}
	return g
}

func (t *ticket[K]) key() K { return t.batch.keys[t.seat] }

// pass gives the ticket up, unless it is spent.
func (t *ticket[K]) pass() {
	if t != nil {
		t.spend(false)
	}
}

// board reports whether the key is now in the batch. It is not if the ticket was spent, or the batch has timed out.
func (t *ticket[K]) board() bool { return t.spend(true) }

func (t *ticket[K]) spend(boarding bool) (boarded bool) {
	if t.spent.Swap(true) {
		return false
	}
	b := t.batch
	b.mu.Lock()
	if boarded = boarding && !b.timedOut; boarded {
		b.boarded = append(b.boarded, t.seat)
		b.wanted.Add(1)
	}
	b.tickets--
	complete := b.tickets == 0
	b.mu.Unlock()
	if complete {
		b.depart()
	}
	return boarded
}

func (b *batch[K]) depart() {
	if b.departed.Swap(true) {
		return
	}
	empty := b.wanted.Load() == 1
	if empty {
		// A run may board until the pool is closed.
		b.cache.pool.close(b)
		empty = b.wanted.Load() == 1
	}
	if !empty {
		b.cache.launch(&b.worker, b)
	} else {
		b.exit(nil, &b.cache.counters)
	}
	b.leave(nil)
}

// unboard takes a seat out of the batch, and reports false if the worker has begun with it.
func (b *batch[K]) unboard(seat int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.begun {
		if b.unboarded == nil {
			b.unboarded = map[int]bool{}
		}
		b.unboarded[seat] = true
	}
	return !b.begun
}

// seats closes the batch to further runs, and returns those on board.
func (b *batch[K]) seats(begin bool) []int {
	b.cache.pool.close(b)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.begun = b.begun || begin
	if b.unboarded == nil {
		return b.boarded
	}
	return slices.DeleteFunc(slices.Clone(b.boarded), func(seat int) bool { return b.unboarded[seat] })
}

// leave cancels the batch when the last run on board has ended.
func (b *batch[K]) leave(cause error) {
	if b.wanted.Add(-1) > 0 {
		return
	}
	b.Cancel(cause)
	if cause != nil {
		b.abandon(cause, &b.cache.counters)
	} else {
		b.slot.Withdraw()
	}
	b.cache.pool.close(b)
	b.mu.Lock()
	for _, timer := range b.alarms {
		if timer != nil {
			timer.Stop()
		}
	}
	b.mu.Unlock()
	b.cache.batches.Add(-1)
	b.cache.env.Awake.Add(-1)
}

// setAlarm leaves one that is set, so the runs that are doomed within one grace share its end.
func (b *batch[K]) setAlarm(kind alarmKind, wait time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.alarms[kind] == nil && wait != engine.Never && b.wanted.Load() > 0 {
		b.alarms[kind] = time.AfterFunc(wait, func() { b.ring(kind) })
	}
}

func (b *batch[K]) ring(kind alarmKind) {
	c := b.cache
	early := kind == alarmTimeout && c.env.Now() < b.slot.TimeoutAt(b.since, c.config.LoadTimeout)
	b.mu.Lock()
	b.alarms[kind], b.timedOut = nil, b.timedOut || kind == alarmTimeout && !early
	boarded := b.boarded
	b.mu.Unlock()
	if early {
		b.setAlarm(kind, time.Duration(c.nextTimeoutCheck(&b.worker, b.since)-c.env.Now()))
		return
	}
	for _, seat := range boarded {
		c.keys.Send(b.keys[seat], batchAlarm[K]{b, kind})
	}
}
