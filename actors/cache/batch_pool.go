package cache

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/messages"
)

// pool gathers the runs of single gets into batches for the cache's LoadMany.
type pool[K comparable] struct {
	mu sync.Mutex
	// open is the batch that takes the next run, or nil.
	open *batch[K]
}

// rider is what a pooled batch knows of one of its gets. The gets of a GetMany are all alike.
type rider struct {
	argument          Argument
	maxAge            time.Duration
	refresh, rejected bool
}

// boardPooled gives the run a seat in the open batch. That leaves when it is full or
// after BatchWait. If it then finds no slot, it takes more runs while it waits.
func (c *Core[K]) boardPooled(r *run[K], waiters *waiting.Queue[*get[K]]) {
	c.pool.mu.Lock()
	b := c.pool.open
	opened := b == nil || !b.hold()
	if opened {
		b = c.newBatch(r.turn.ctx)
		b.wanted.Add(1)
		c.pool.open = b
	}
	// No loader can see the batch yet, so this wait closes no cycle.
	waiters.Node.Follow(&b.Node)
	b.mu.Lock()
	r.batch, r.seat = b, len(b.keys)
	b.keys, b.boarded = append(b.keys, r.key), append(b.boarded, r.seat)
	b.riders = append(b.riders, rider{r.turn.Argument, r.turn.MaxAge, r.turn.due != nil, r.turn.rejected != nil})
	full := len(b.keys) == c.config.BatchSize
	if opened && !full {
		b.alarms[alarmDeparture] = time.AfterFunc(c.config.BatchWait, b.depart)
	}
	b.mu.Unlock()
	if full {
		c.pool.open = nil
	}
	c.pool.mu.Unlock()
	if full {
		b.depart()
	}
}

// hold adds a run to those that want the batch, unless the batch has been cancelled.
func (b *batch[K]) hold() bool {
	for wanted := b.wanted.Load(); wanted > 0; wanted = b.wanted.Load() {
		if b.wanted.CompareAndSwap(wanted, wanted+1) {
			return true
		}
	}
	return false
}

// close lets no more runs board the batch.
func (p *pool[K]) close(b *batch[K]) {
	if b.call != nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open == b {
		p.open = nil
	}
}

// loadAlone is LoadMany for a run outside any batch: one that waits for another process, or that another load needs.
func (c *Core[K]) loadAlone(ctx context.Context, key K, argument Argument) (*record[K], error) {
	values, err := c.config.LoadMany(ctx, []K{key}, []Argument{argument})
	if value, found := values[key]; found {
		return value, nil
	}
	return nil, errorOfMissing(err)
}

// errorOfMissing returns the error of the keys that a batch's loader gave no value for.
func errorOfMissing(err error) error {
	if err == nil {
		return messages.ErrNotFound
	}
	if errors.Is(err, messages.ErrNotFound) {
		return batchFailure{err}
	}
	return err
}

// abortPool ends the wait of a batch whose runs are gone.
func (c *Core[K]) abortPool() {
	c.pool.mu.Lock()
	b := c.pool.open
	c.pool.mu.Unlock()
	if b != nil {
		b.depart()
	}
}
