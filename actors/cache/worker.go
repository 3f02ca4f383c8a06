package cache

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/actors/cache/internal/upstream"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

const (
	// maxAbandoned is how many workers of one cache may outlive their cancellation before it refuses to load.
	maxAbandoned = 10_000
	// maxQueuedLoads is how many loads of one cache may wait for a slot.
	maxQueuedLoads = 1_000_000
	// maxLookups is how many of those look in the store at once.
	maxLookups = 64
	// deadlineSlack is how long after a caller's deadline a function may return because of it.
	deadlineSlack = 100 * time.Millisecond
)

var (
	errAbandoned = fmt.Errorf("%w: %d loads of this cache were cancelled and have not returned; a loader must return when its context ends",
		messages.ErrOverloaded, maxAbandoned)
	errQueueFull = fmt.Errorf("%w: %d loads of this cache are waiting for one of MaxLoads to end", messages.ErrOverloaded, maxQueuedLoads)
)

// worker is what a run and a batch have in common: one call of a loader, which needs
// a slot and the breaker's permit. From its cancellation to its exit it is abandoned.
type worker struct {
	slot   upstream.Slot
	permit atomic.Pointer[upstream.Permit]
	state  atomic.Int32
}

const (
	workerWanted = iota
	workerAbandoned
	workerExited
)

// load is the job of a run or a batch.
type load interface {
	engine.Job
	// lookUp takes from the store what needs no loader, and reports whether that was all.
	lookUp() bool
}

// launch starts the load, or queues it. Stored values need not wait for slow
// loaders, so a load that finds no slot looks in the store first.
func (c *Core[K]) launch(w *worker, l load) {
	if w.slot.Enter() {
		return
	}
	if c.tier == nil {
		w.slot.Queue()
		return
	}
	look := &lookup{load: l, next: &w.slot}
	if look.slot.Bind(c.tier.lookups, look, nil); !look.slot.Enter() {
		look.slot.Queue()
	}
}

func (c *Core[K]) queueIsFull() bool { return c.loads.Waiting() >= maxQueuedLoads }

type lookup struct {
	slot    upstream.Slot
	load    load
	next    *upstream.Slot
	settled bool
}

func (l *lookup) Run() { l.settled = l.next.Waiting() && l.load.lookUp() }

func (l *lookup) Exited(crash *messages.CrashError) {
	l.slot.Release()
	if l.settled || crash != nil {
		l.load.Exited(crash)
	} else {
		l.next.Queue()
	}
}

// admit counts the keys that a loader is about to be called for, or refuses the call.
func (c *Core[K]) admit(ctx context.Context, w *worker, keys ...K) (context.Context, error) {
	if ctx.Err() != nil {
		return ctx, context.Cause(ctx)
	}
	if c.counters.Abandoned.Load() >= maxAbandoned {
		return ctx, errAbandoned
	}
	if c.breaker != nil {
		hash := uint64(upstream.NoKey)
		if len(keys) == 1 {
			hash = c.keys.Hash(keys[0])
		}
		within, permit, err := c.breaker.Admit(ctx, hash)
		if err != nil {
			return ctx, err
		}
		w.permit.Store(permit)
		ctx = within
	}
	c.counters.Loads.Add(int64(len(keys)))
	return ctx, nil
}

// judge tells the breaker how the loader returned, and reports whether that is a failure of
// the upstream. A function of the caller's own may have ended with the caller's context.
func (w *worker) judge(ctx, caller context.Context, own bool, err error) (failed bool) {
	permit := w.permit.Load()
	switch {
	case err == nil, errors.Is(err, messages.ErrNotFound):
		permit.Succeed()
	case ctx.Err() != nil:
		w.cancelPermit(context.Cause(ctx))
	case errors.Is(err, messages.ErrInvalid), errors.Is(err, messages.ErrCycle), errors.Is(err, messages.ErrClosed),
		endedWithCaller(caller, own, err):
		permit.Void()
	default:
		permit.Fail(err)
		return true
	}
	return false
}

func endedWithCaller(caller context.Context, own bool, err error) bool {
	if errors.Is(err, context.Canceled) && errors.Is(caller.Err(), context.Canceled) {
		return true
	}
	// A client's own timeout gives the same error as the caller's deadline, and is a failure. The clock
	// decides, since a copy of that deadline can end the function before the caller's context knows of it.
	deadline, limited := caller.Deadline()
	late := time.Since(deadline)
	return own && limited && errors.Is(err, context.DeadlineExceeded) && late >= 0 && late < deadlineSlack
}

func (w *worker) cancelPermit(cause error) {
	if permit := w.permit.Load(); errors.Is(cause, messages.ErrTimeout) {
		permit.Fail(cause)
	} else {
		permit.Void()
	}
}

// abandon follows the cancellation of the load.
func (w *worker) abandon(cause error, counters *Counters) {
	if w.state.Load() != workerWanted || w.slot.Withdraw() {
		return
	}
	w.cancelPermit(cause)
	if w.state.CompareAndSwap(workerWanted, workerAbandoned) {
		counters.Abandoned.Add(1)
	}
}

func (w *worker) exit(crash *messages.CrashError, counters *Counters) {
	if crash != nil {
		w.permit.Load().Fail(crash)
	}
	if w.state.Swap(workerExited) == workerAbandoned {
		counters.Abandoned.Add(-1)
	}
	w.slot.Release()
}
