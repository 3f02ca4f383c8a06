package actors

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

// batch joins the computations of several keys into one call of a loader.
//
// Each key still has its own actor and its own run. A key's ticket is either
// used, by a run that needs the loader, or passed, by anything else. The loader
// is called when no ticket is left. That never waits for another computation,
// so batches that overlap cannot deadlock.
type batch[K comparable, V any] struct {
	workContext
	cache    *Cache[K, V]
	loadMany spec.LoadMany[K, V]

	mu      sync.Mutex
	tickets int
	keys    []K
	// waiting counts the runs that want the result, and one more until the loader is called.
	waiting atomic.Int64

	done    chan struct{}
	values  map[K]V
	err     error
	crashed bool
}

// ticket is one key's part in a batch. A nil ticket stands for a plain get.
type ticket[K comparable, V any] struct {
	batch *batch[K, V]
	spent atomic.Bool
}

// GetMany returns the values that were found, with the first error if a key failed.
func (c *Cache[K, V]) GetMany(ctx context.Context, keys []K, loadMany spec.LoadMany[K, V]) (map[K]V, error) {
	if err := c.env.Admit(ctx); err != nil {
		return nil, err
	}
	values := make(map[K]V, len(keys))
	missing, stale := c.readMany(keys, values)
	if len(stale) > 0 {
		refresh := c.newBatch(ctx, loadMany, len(stale))
		for _, r := range stale {
			c.send(r.deadline.Key, &get[K, V]{ctx: ctx, stale: r, ticket: &ticket[K, V]{batch: refresh}})
		}
	}
	if len(missing) == 0 {
		return values, nil
	}
	if err := ctx.Err(); err != nil {
		return values, err
	}
	b := c.newBatch(ctx, loadMany, len(missing))
	gets := make([]*get[K, V], len(missing))
	for i, key := range missing {
		gets[i] = c.newGet(ctx, nil, nil)
		gets[i].ticket = &ticket[K, V]{batch: b}
		c.send(key, gets[i])
	}
	var firstErr error
	for i, key := range missing {
		if value, err := c.await(ctx, key, gets[i]); err == nil {
			values[key] = value
		} else if firstErr == nil && !errors.Is(err, messages.ErrNotFound) {
			firstErr = err
		}
	}
	return values, firstErr
}

// readMany fills values from memory, and returns each other key once.
func (c *Cache[K, V]) readMany(keys []K, values map[K]V) (missing []K, stale []*record[K, V]) {
	seen := make(map[K]struct{}, len(keys))
	for _, key := range keys {
		if _, repeated := seen[key]; repeated {
			continue
		}
		seen[key] = struct{}{}
		r, refresh := c.read(key)
		if r == nil {
			missing = append(missing, key)
		} else if r.extras.notFound == nil {
			values[key] = r.value
		}
		if refresh {
			stale = append(stale, r)
		}
	}
	return missing, stale
}

func (c *Cache[K, V]) newBatch(ctx context.Context, loadMany spec.LoadMany[K, V], tickets int) *batch[K, V] {
	b := &batch[K, V]{cache: c, loadMany: loadMany, tickets: tickets, done: make(chan struct{})}
	b.detach(ctx, c.env.Waits)
	b.waiting.Store(1)
	return b
}

// pass gives the ticket up, unless it is spent.
func (t *ticket[K, V]) pass() {
	if t != nil && !t.spent.Swap(true) {
		t.batch.collect(nil)
	}
}

// load computes the run's value: in the batch if the ticket is unspent, and otherwise alone.
func (t *ticket[K, V]) load(ctx context.Context, r *run[K, V]) (value V, err error) {
	if t == nil {
		return r.turn.load(ctx, r.key)
	}
	b := t.batch
	if t.spent.Swap(true) {
		values, err := b.loadMany(ctx, []K{r.key})
		return pick(values, r.key, err)
	}
	r.node.Follow(&b.node)
	b.waiting.Add(1)
	defer b.leave()
	b.collect(&r.key)
	select {
	case <-b.done:
		r.crashed = b.crashed
		return pick(b.values, r.key, b.err)
	case <-ctx.Done():
		return value, context.Cause(ctx)
	}
}

func pick[K comparable, V any](values map[K]V, key K, err error) (V, error) {
	value, found := values[key]
	if !found && err == nil {
		err = messages.ErrNotFound
	}
	return value, err
}

// collect takes in one ticket, with its key if it was used.
func (b *batch[K, V]) collect(key *K) {
	b.mu.Lock()
	if key != nil {
		b.keys = append(b.keys, *key)
	}
	b.tickets--
	complete := b.tickets == 0
	b.mu.Unlock()
	if complete {
		if len(b.keys) > 0 {
			b.cache.env.Work(b)
		}
		b.leave()
	}
}

// leave cancels the loader when the last run has stopped waiting for it.
func (b *batch[K, V]) leave() {
	if b.waiting.Add(-1) == 0 {
		b.cancel(nil)
	}
}

// Run implements [host.Job].
func (b *batch[K, V]) Run() { b.values, b.err = b.loadMany(&b.workContext, b.keys) }

// Exited implements [host.Job].
func (b *batch[K, V]) Exited(crash *messages.CrashError) {
	if crash != nil {
		b.err, b.crashed = crash, true
	}
	close(b.done)
}
