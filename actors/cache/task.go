package cache

import (
	"context"
	"errors"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// task is what a worker does for one key, alone or in a batch.
type task[K comparable] struct {
	cache *Core[K]
	key   K
	// by is the worker, and began when that began.
	by    *worker
	began int64
	// maxAge is the caller's own limit, or zero.
	maxAge time.Duration
	// These say which stored values will not do: those that are due, or the one that the strategy rejected.
	refresh, rejected bool
	outcome[K]
}

// outcome is a worker's report on a task. It belongs to the worker until that has sent it.
type outcome[K comparable] struct {
	record *record[K]
	size   int64
	took   time.Duration
	err    error
	// adopted is true if the record came from the store, and overtaken if the
	// store refused it because of an invalidation.
	adopted, overtaken, crashed bool
	// refused is true if the loader was not to be called, and blamed if it failed because of the upstream.
	refused, blamed bool
}

// mayLoad returns why the loader must not be called for the key, or nil.
func (t *task[K]) mayLoad(ctx context.Context) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	err := t.cache.barred(ctx, t.key)
	t.refused = err != nil
	return err
}

// accept makes a record of the loader's answer. Its "not found" is a result, and no error.
func (t *task[K]) accept(value *record[K], err error) error {
	c := t.cache
	switch {
	case err == nil:
		defer t.letGoUnrecorded(value)
		t.record, err = c.newRecord(t.key, value, t.maxAge)
	case errors.Is(err, messages.ErrNotFound):
		t.record, err = c.notFoundRecord(t.key, err, shorter(c.config.NotFoundAge, t.maxAge), 0), nil
	}
	if err == nil {
		c.counters.LoadNanos.Add(t.record.created - t.began)
	}
	return err
}

// letGoUnrecorded gives up a value on which PerEntry or Size has failed.
func (t *task[K]) letGoUnrecorded(value *record[K]) {
	if t.record == nil {
		t.cache.letGo(t.key, value, messages.CauseRejected)
	}
}

// prepare readies the record for publishing.
func (t *task[K]) prepare(ctx context.Context) {
	t.took = time.Duration(t.record.marks.Last() - t.began)
	t.size = t.cache.beforePublishing(ctx, t.record)
}

// guard makes a step's error or panic the task's, so that it spares the rest of a batch.
func (t *task[K]) guard(step func() error) {
	returned := false
	t.err = engine.Guard(func() error {
		err := step()
		returned = true
		return err
	})
	t.crashed = !returned
}

// finish leaves a task that failed without a record.
func (t *task[K]) finish() {
	if t.err != nil {
		t.took = time.Duration(t.cache.env.Now() - t.began)
		t.cache.discard(t.record, messages.CauseRejected)
		t.record = nil
	}
}
