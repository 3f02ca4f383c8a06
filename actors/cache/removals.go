package cache

import (
	"context"
	"sync"
	"time"

	"github.com/keyactor/keyactor/internal/engine/gauge"
	"github.com/keyactor/keyactor/internal/fifo"
	"github.com/keyactor/keyactor/messages"
)

// While more than maxRemovals values await OnRemove, each new value waits, for removalPause
// at most. It cannot wait for good, since OnRemove may be the one that asked for it.
const (
	maxRemovals  = 10_000
	removalPause = time.Second
)

type removal[K comparable] struct {
	key   K
	value *record[K]
	cause messages.Cause
}

// removals is the job that calls OnRemove, for one value at a time and in order.
type removals[K comparable] struct {
	cache *Core[K]
	// pending counts the values that OnRemove has yet to return for, and so does backlog.
	pending, backlog gauge.Gauge

	mu      sync.Mutex
	queue   fifo.Queue[removal[K]]
	working bool
}

func (q *removals[K]) count(change int64) {
	q.pending.Add(change)
	q.backlog.Add(change)
}

func (q *removals[K]) add(r removal[K]) {
	q.count(1)
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.queue.Push(r); !q.working {
		q.working = true
		q.cache.env.Work(q)
	}
}

func (q *removals[K]) next() (r removal[K], ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	r, q.working = q.queue.Pop()
	return r, q.working
}

// Run implements [engine.Job].
func (q *removals[K]) Run() {
	for r, ok := q.next(); ok; r, ok = q.next() {
		q.cache.config.OnRemove(r.key, r.value, r.cause)
		q.count(-1)
	}
}

// Exited implements [engine.Job].
func (q *removals[K]) Exited(crash *messages.CrashError) {
	if c := q.cache; crash != nil {
		c.env.LogCrash("OnRemove crashed", c.config.Name, crash)
		q.count(-1)
		c.env.Work(q)
	}
}

// awaitRoom holds a worker back while OnRemove is far behind.
func (q *removals[K]) awaitRoom(ctx context.Context) {
	if q.backlog.Count() > maxRemovals {
		ctx, cancel := context.WithTimeout(ctx, removalPause)
		defer cancel()
		_ = q.backlog.Wait(ctx)
	}
}

// AwaitRemovals returns once OnRemove has seen every value that has left memory.
func (c *Core[K]) AwaitRemovals(ctx context.Context) error { return c.removals.pending.Wait(ctx) }

// discard gives up a record that is not in the index. It accepts nil.
func (c *Core[K]) discard(r *record[K], cause messages.Cause) {
	if r != nil && r.terms.notFound == nil {
		c.letGo(r.deadline.Key, r, cause)
	}
}

func (c *Core[K]) letGo(key K, value *record[K], cause messages.Cause) {
	if c.config.Dropped != nil {
		c.config.Dropped(value)
	}
	if c.config.OnRemove != nil && cause != neverTaken {
		c.removals.add(removal[K]{key, value, cause})
	}
}

// neverTaken is the cause for the value of a Set that was refused. It is still the caller's.
const neverTaken messages.Cause = ""

// removeAll empties memory once the actors have stopped.
func (c *Core[K]) removeAll() {
	for r := range c.records.all {
		if c.records.remove(r.deadline.Key, r) != nil {
			c.unindex(r, messages.CauseClosed)
		}
	}
}
