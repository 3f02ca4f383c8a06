package actors

import "github.com/keyactor/keyactor/messages"

// Recover keeps the run and the waiters, so that they still get a real answer
// and no second computation overlaps the first.
func (k *cacheKey[K, V]) Recover(failed any, crash error) {
	switch failed := failed.(type) {
	case *get[K, V]:
		k.waiters.leave(&failed.place)
	case *run[K, V]:
		if failed == k.run {
			k.endRun(crash)
		}
	case *written[K, V]:
		if (*write[K, V])(failed) == k.write {
			k.write = nil
		}
	case doubt, *forget[K, V]:
		// The invalidation may be half done.
		k.invalidate()
	}
	k.Refuse(failed, crash)
	if k.run == nil {
		k.serveNext()
	}
	k.resume()
}

func (k *cacheKey[K, V]) Abandon(cause error) {
	k.refuseWaiters(cause)
	for r, ok := k.backlog.Pop(); ok; r, ok = k.backlog.Pop() {
		r.refuse(cause)
	}
	if k.run != nil {
		k.postponeRefresh(k.endRun(cause).turn.stale)
	}
	if k.write != nil {
		k.write.refuse(cause)
		k.write = nil
	}
}

func (k *cacheKey[K, V]) Refuse(message any, cause error) {
	if w, ok := message.(*written[K, V]); ok {
		message = (*write[K, V])(w)
	}
	refuse(message, cause)
}

func (k *cacheKey[K, V]) onClosing() {
	k.closed = true
	k.Abandon(messages.ErrClosed)
}
