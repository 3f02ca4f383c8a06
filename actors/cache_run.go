package actors

import (
	"context"
	"errors"
	"time"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/waits"
	"github.com/keyactor/keyactor/messages"
)

// workContext is the context of a computation. It has the values of the caller
// that started it, and the computation's node in the graph of waits.
type workContext struct {
	context.Context
	cancel context.CancelCauseFunc
	graph  *waits.Graph
	node   waits.Node
}

func (w *workContext) detach(caller context.Context, graph *waits.Graph) {
	w.Context, w.cancel = context.WithCancelCause(context.WithoutCancel(caller))
	w.graph = graph
}

func (w *workContext) Value(key any) any {
	if key == w.graph {
		return &w.node
	}
	return w.Context.Value(key)
}

// run is one computation of a key. It is the worker's job, and then the
// worker's message to the actor.
type run[K comparable, V any] struct {
	workContext
	cache *Cache[K, V]
	key   K
	turn  *get[K, V]
	began int64
	// nudged wakes a worker that waits for another process. It is nil without a store.
	nudged chan struct{}
	// doubts belongs to the actor.
	doubts doubts

	// The rest belongs to the worker until it exits.
	span   host.Span
	record *record[K, V]
	size   int64
	took   time.Duration
	err    error
	// overtaken is true if the store refused the result because of an invalidation.
	overtaken, crashed bool
}

func (c *Cache[K, V]) newRun(key K, turn *get[K, V]) *run[K, V] {
	r := &run[K, V]{cache: c, key: key, turn: turn, began: c.env.Now()}
	r.detach(turn.ctx, c.env.Waits)
	if c.disk != nil {
		r.nudged = make(chan struct{}, 1)
	}
	return r
}

// Run implements [host.Job].
func (r *run[K, V]) Run() {
	c := r.cache
	if c.disk != nil {
		r.err = c.disk.load(r)
	} else {
		r.err = r.compute()
	}
	if r.err == nil {
		r.took = time.Duration(r.record.marks.Last() - r.began)
		r.size = c.beforePublishing(r.Context, r.record)
	}
}

// compute calls the loader. Its "not found" is a result, and no error.
func (r *run[K, V]) compute() (err error) {
	c := r.cache
	c.counters.Loads.Add(1)
	value, err := r.turn.ticket.load(r.span.Begin(&r.workContext, c.env, c.config.Name), r)
	r.span.End(err)
	switch {
	case err == nil:
		r.record, err = c.newRecord(r.key, value)
	case errors.Is(err, messages.ErrNotFound):
		r.record, err = c.notFoundRecord(r.key, err, 0), nil
	}
	if err == nil {
		c.counters.LoadNanos.Add(r.record.created - r.began)
	}
	return err
}

// Exited implements [host.Job].
func (r *run[K, V]) Exited(crash *messages.CrashError) {
	if crash != nil {
		r.err, r.crashed = crash, true
		r.span.End(crash)
	}
	if r.err != nil {
		r.took = time.Duration(r.cache.env.Now() - r.began)
		r.cache.discard(r.record)
		r.record = nil
	}
	if !r.cache.keys.Send(r.key, r) {
		r.cache.discard(r.record)
	}
}

func (r *run[K, V]) nudge() {
	if r != nil {
		select {
		case r.nudged <- struct{}{}:
		default:
		}
	}
}

func (c *Cache[K, V]) reportFailure(r *run[K, V]) {
	crash, _ := r.err.(*messages.CrashError) //nolint:errorlint // The worker's own crash is not wrapped.
	if !r.crashed {
		c.countFailure(r.key, r.took, r.err)
		return
	}
	c.counters.LoadFailures.Add(1)
	c.counters.LoadNanos.Add(int64(r.took))
	c.counters.Crashes.Add(1)
	c.env.LogCrash("worker crashed", c.config.Name, crash)
	if c.env.Events.Wants(messages.KindWorkerCrashed) {
		c.env.Events.Publish(&messages.WorkerCrashed{Cache: c.config.Name, Key: c.describe(r.key), Crash: crash})
	}
}

func (c *Cache[K, V]) countFailure(key K, took time.Duration, err error) {
	c.counters.LoadFailures.Add(1)
	c.counters.LoadNanos.Add(int64(took))
	if c.env.Events.Wants(messages.KindLoadFailed) {
		c.env.Events.Publish(&messages.LoadFailed{Cache: c.config.Name, Key: c.describe(key), Duration: took, Err: err})
	}
}
