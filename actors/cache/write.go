package cache

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/internal/engine/waits"
	"github.com/keyactor/keyactor/messages"
)

// write sets or removes a key. Its answer is the number of values removed.
// While its worker is busy, the key holds later requests back, so memory and
// the store see a key's writes in the same order.
type write[K comparable] struct {
	waiting.Call[int]
	cache  *Core[K]
	key    K
	value  *record[K]
	maxAge time.Duration
	remove bool
	// by is the computation that removes the key, if any.
	by *waits.Node
	// begun and validity belong to the actor.
	begun    bool
	validity validity
	refused  atomic.Bool

	// The rest belongs to the worker until it exits.
	record  *record[K]
	size    int64
	removed int
	failure error
}

// written is the worker's report on a write.
type written[K comparable] write[K]

// Invalidate removes the key. With a deliver function it does not block, and the answer goes there.
func (c *Core[K]) Invalidate(ctx context.Context, key K, deliver func(int, error) bool) (int, error) {
	return c.submit(ctx, &write[K]{cache: c, key: key, remove: true, by: c.env.Waits.Caller(ctx)}, deliver)
}

// submit sends the write even if ctx has ended: to drop it would leave a stale value.
func (c *Core[K]) submit(ctx context.Context, w *write[K], deliver func(int, error) bool) (int, error) {
	if deliver == nil {
		w.Listen(nil)
	} else {
		c.toldWrites.Add(1)
		w.Listen(func(count int, err error) bool {
			c.toldWrites.Add(-1)
			return deliver(count, err)
		})
	}
	if err := c.env.Admit(ctx); err != nil {
		w.Refuse(err)
	} else {
		c.send(w.key, w)
	}
	if deliver != nil {
		return 0, nil
	}
	w.Wait(ctx)
	return w.Result, w.Err
}

func (w *write[K]) Refuse(err error) {
	if w.Answer(0, err) {
		w.refused.Store(true)
	}
	if !w.remove && !w.begun {
		w.cache.letGo(w.key, w.value, w.cause(messages.CauseClosed))
	}
}

// cause says why the value is not kept. It stays with a caller who has heard the refusal.
func (w *write[K]) cause(otherwise messages.Cause) messages.Cause {
	if w.refused.Load() {
		return neverTaken
	}
	return otherwise
}

func (k *cacheKey[K]) onWrite(w *write[K]) {
	k.write, w.begun, w.validity = w, true, k.cache.invalidations.begin()
	if w.remove && k.cache.tier == nil {
		k.finishWrite(w)
	} else {
		k.cache.env.Work(w)
	}
}

// Run implements [engine.Job].
func (w *write[K]) Run() {
	c := w.cache
	if w.remove {
		w.removed, w.failure = c.tier.remove(w.key)
		return
	}
	record, err := c.newRecord(w.key, w.value, w.maxAge)
	if err != nil {
		w.failure = err
		return
	}
	if c.tier != nil {
		w.failure = c.tier.put(record, w.maxAge != 0)
	}
	w.size = c.beforePublishing(c.env.Lifetime, record)
	w.record = record
}

// Exited implements [engine.Job].
func (w *write[K]) Exited(crash *messages.CrashError) {
	if crash != nil {
		w.failure = crash
	}
	if !w.cache.keys.Send(w.key, (*written[K])(w)) {
		w.cache.discard(w.record, w.cause(messages.CauseClosed))
	}
}

func (k *cacheKey[K]) onWritten(w *write[K]) {
	if w != k.write {
		// An earlier actor of the key was given up, and the store may have changed.
		k.cache.discard(w.record, w.cause(messages.CauseInvalidated))
		k.invalidate()
		return
	}
	k.finishWrite(w)
	k.resume()
}

func (k *cacheKey[K]) finishWrite(w *write[K]) {
	c := k.cache
	k.write = nil
	k.forgetSetback()
	// An invalidation that passed meanwhile may have come after this write in the store.
	if w.record == nil || (c.tier != nil && c.invalidations.firstOn(w.validity, w.record.terms.tags) != unaffected) {
		c.discard(w.record, messages.CauseInvalidated)
		if k.invalidate() {
			w.removed = 1
		}
	} else {
		k.outdate()
		c.publish(w.record, 0, w.size)
	}
	if w.remove {
		k.onDoom(doom{w.by})
	}
	w.Answer(w.removed, w.failure)
}

// resume handles the requests that were held back, up to the next write.
func (k *cacheKey[K]) resume() {
	for k.write == nil {
		r, ok := k.backlog.Pop()
		if !ok {
			return
		}
		k.onRequest(r)
	}
}
