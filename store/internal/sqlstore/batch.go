package sqlstore

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"time"
)

// A call is one caller's edits, waiting for a commit.
type call struct {
	edits []*edit
	done  chan error

	// The batcher's mutex guards these.
	batch     *batch
	abandoned bool
}

// A batch runs for as long as one of its callers waits.
type batch struct {
	calls   []*call
	waiting int
	ctx     context.Context
	cancel  context.CancelFunc
}

// batcher lets calls share commits. It never waits for a batch to fill: what
// arrives during one commit goes into the next. The queue holds only calls whose
// callers are blocked on it, which bounds it.
type batcher struct {
	backend Backend
	logged  func()
	life    context.Context
	ready   chan struct{}
	lanes   int
	// callersRun lets a lone caller run its own batch, which saves two hand-offs.
	callersRun bool

	mu      sync.Mutex
	queue   []*call
	running int
	// crowded is true if the latest batch had several calls, or ran beside another.
	crowded bool
}

// submit returns nil once each edit has been tried; those that took are done.
func (b *batcher) submit(ctx context.Context, edits []*edit) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	c := &call{edits: edits, done: make(chan error, 1)}
	if own := b.enqueue(c); own != nil {
		stop := context.AfterFunc(ctx, func() { b.abandon(c) })
		b.runInLane(own)
		stop()
	}

	select {
	case err := <-c.done:
		if !errors.Is(err, context.Canceled) {
			return err
		}
		// A batch is cancelled when its last caller leaves, or the store closes.
		if b.life.Err() != nil {
			return ErrClosed
		}
		return cmp.Or(ctx.Err(), err)
	case <-ctx.Done():
		b.abandon(c)
		return ctx.Err()
	case <-b.life.Done():
		b.abandon(c)
		return ErrClosed
	}
}

// enqueue returns a batch if the caller is to run it.
func (b *batcher) enqueue(c *call) *batch {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.callersRun && !b.crowded && b.running == 0 && len(b.queue) == 0 {
		b.running++
		return b.newBatch([]*call{c})
	}
	b.queue = append(b.queue, c)
	b.signal()
	return nil
}

func (b *batcher) signal() {
	select {
	case b.ready <- struct{}{}:
	default:
	}
}

func (b *batcher) abandon(c *call) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if c.abandoned {
		return
	}
	c.abandoned = true
	if c.batch == nil {
		b.queue = slices.DeleteFunc(b.queue, func(queued *call) bool { return queued == c })
	} else if c.batch.waiting--; c.batch.waiting == 0 {
		c.batch.cancel()
	}
}

// serve commits one batch after another until the store closes.
func (b *batcher) serve() {
	for {
		select {
		case <-b.life.Done():
			return
		case <-b.ready:
		}
		runtime.Gosched() // Callers that the last commit woke may be about to come back.
		if next := b.take(); next != nil {
			b.runInLane(next)
		}
	}
}

// runInLane runs a batch that has been counted as running.
func (b *batcher) runInLane(next *batch) {
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.running--; len(b.queue) > 0 {
			b.signal()
		}
	}()
	b.run(next)
}

func (b *batcher) take() *batch {
	b.mu.Lock()
	defer b.mu.Unlock()
	var n, rows, weight int
	for ; n < len(b.queue) && rows < PageRows && weight < PageBytes; n++ {
		for _, e := range b.queue[n].edits {
			rows, weight = rows+1, weight+e.weight
		}
	}
	if n == 0 || b.running == b.lanes {
		return nil
	}
	b.crowded = n > 1 || b.running > 0
	b.running++
	next := b.newBatch(slices.Clone(b.queue[:n]))
	if b.queue = slices.Delete(b.queue, 0, n); len(b.queue) > 0 {
		b.signal()
	}
	return next
}

// newBatch needs the mutex.
func (b *batcher) newBatch(calls []*call) *batch {
	next := &batch{calls: stillWanted(calls)}
	next.waiting = len(next.calls)
	next.ctx, next.cancel = context.WithCancel(b.life)
	for _, c := range next.calls {
		c.batch = next
	}
	return next
}

func stillWanted(calls []*call) []*call {
	return slices.DeleteFunc(calls, func(c *call) bool { return c.abandoned })
}

func (b *batcher) run(batch *batch) {
	defer batch.cancel()
	if len(batch.calls) == 0 {
		return
	}
	targets := gather(batch.calls)
	err := b.backend.Apply(batch.ctx, targets)
	switch {
	case err == nil:
		b.settle(targets)
	case errors.Is(err, ErrBusy):
		b.requeue(batch.calls)
		_ = Pause(b.life, 0) // serve notices if the store has closed.
		return
	case len(batch.calls) > 1 && errors.As(err, new(RolledBack)):
		b.runApart(batch.calls)
		return
	}
	for _, c := range batch.calls {
		c.done <- err
	}
}

func (b *batcher) settle(targets []*Target) {
	logged := false
	for _, c := range targets {
		logged = logged || c.decided && len(c.Changes) > 0
		for _, e := range c.edits {
			e.done, e.locked = c.decided, c.locked
		}
	}
	if logged {
		b.logged()
	}
}

func (b *batcher) requeue(calls []*call) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range calls {
		c.batch = nil
	}
	b.queue = append(stillWanted(calls), b.queue...)
	b.signal()
}

// runApart gives each call a commit of its own, so that a bad one fails alone.
func (b *batcher) runApart(calls []*call) {
	for _, c := range calls {
		b.mu.Lock()
		alone := b.newBatch([]*call{c})
		b.mu.Unlock()
		b.run(alone)
	}
}

// Pause waits before another try: for about a millisecond at first, then longer,
// and for a random time so that rivals fall out of step.
func Pause(ctx context.Context, tries int) error {
	timer := time.NewTimer(rand.N(time.Millisecond << min(tries, 5)))
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-timer.C:
		return nil
	}
}
