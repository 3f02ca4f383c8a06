package actors

import (
	"context"

	"github.com/keyactor/keyactor/messages"
)

// write sets or removes a key. Its answer is the number of values removed.
// While its worker is busy, the key holds later requests back, so memory and
// the store see a key's writes in the same order.
type write[K comparable, V any] struct {
	call[int]
	cache  *Cache[K, V]
	key    K
	value  V
	remove bool
	// begun and doubts belong to the actor.
	begun  bool
	doubts doubts

	// The rest belongs to the worker until it exits.
	record  *record[K, V]
	size    int64
	removed int
	failure error
}

// written is the worker's report on a write.
type written[K comparable, V any] write[K, V]

// Set stores the value. With a deliver function it does not block, and the answer goes there.
func (c *Cache[K, V]) Set(ctx context.Context, key K, value V, deliver func(int, error) bool) error {
	_, err := c.submit(ctx, &write[K, V]{cache: c, key: key, value: value}, deliver)
	return err
}

// Invalidate removes the key. With a deliver function it does not block, and the answer goes there.
func (c *Cache[K, V]) Invalidate(ctx context.Context, key K, deliver func(int, error) bool) (int, error) {
	return c.submit(ctx, &write[K, V]{cache: c, key: key, remove: true}, deliver)
}

// submit sends the write even if ctx has ended: to drop it would leave a stale value.
func (c *Cache[K, V]) submit(ctx context.Context, w *write[K, V], deliver func(int, error) bool) (int, error) {
	if deliver == nil {
		w.listen(nil)
	} else {
		c.toldWrites.Add(1)
		w.listen(func(count int, err error) bool {
			c.toldWrites.Add(-1)
			return deliver(count, err)
		})
	}
	if err := c.env.Admit(ctx); err != nil {
		w.refuse(err)
	} else {
		c.send(w.key, w)
	}
	if deliver != nil {
		return 0, nil
	}
	w.wait(ctx)
	return w.result, w.err
}

func (w *write[K, V]) refuse(err error) {
	w.call.refuse(err)
	if !w.remove && !w.begun {
		w.cache.discard(&record[K, V]{value: w.value, extras: &extras{}})
	}
}

func (k *cacheKey[K, V]) onWrite(w *write[K, V]) {
	k.write, w.begun = w, true
	if w.remove && k.cache.disk == nil {
		k.finishWrite(w)
	} else {
		k.cache.env.Work(w)
	}
}

// Run implements [host.Job].
func (w *write[K, V]) Run() {
	c := w.cache
	if w.remove {
		w.removed, w.failure = c.disk.remove(w.key)
		return
	}
	record, err := c.newRecord(w.key, w.value)
	if err != nil {
		w.failure = err
		return
	}
	if c.disk != nil {
		w.failure = c.disk.put(record)
	}
	w.size = c.beforePublishing(c.env.Lifetime, record)
	w.record = record
}

// Exited implements [host.Job].
func (w *write[K, V]) Exited(crash *messages.CrashError) {
	if crash != nil {
		w.failure = crash
	}
	w.cache.keys.Send(w.key, (*written[K, V])(w))
}

func (k *cacheKey[K, V]) onWritten(w *write[K, V]) {
	if w != k.write {
		// An earlier actor of the key was given up, and the store may have changed.
		k.cache.discard(w.record)
		k.invalidate()
		return
	}
	k.finishWrite(w)
	k.resume()
}

func (k *cacheKey[K, V]) finishWrite(w *write[K, V]) {
	c := k.cache
	k.write = nil
	// An invalidation that passed meanwhile may have come after this write in the store.
	if w.record == nil || (c.disk != nil && w.doubts.firstOn(w.record.extras.tags) != noDoubt) {
		c.discard(w.record)
		if k.invalidate() {
			w.removed = 1
		}
	} else {
		k.onDoubt(doubt{})
		c.publish(w.record, 0, w.size)
	}
	w.answer(w.removed, w.failure)
}

// resume handles the requests that were held back, up to the next write.
func (k *cacheKey[K, V]) resume() {
	for k.write == nil {
		r, ok := k.backlog.Pop()
		if !ok {
			return
		}
		k.onRequest(r)
	}
}
