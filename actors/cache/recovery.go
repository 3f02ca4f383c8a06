package cache

import (
	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/messages"
)

// Recover keeps the run and the waiters, so that they still get a real answer
// and no second computation overlaps the first.
func (k *cacheKey[K]) Recover(failed any, crash error) {
	switch failed := failed.(type) {
	case *get[K]:
		k.waiters.Leave(&failed.Place)
	case *run[K]:
		if failed == k.run {
			k.endRun(crash)
		}
	case *landed[K]:
		if k.runsIn(failed.batch) {
			k.endRun(crash)
		}
	case *written[K]:
		if (*write[K])(failed) == k.write {
			k.write = nil
		}
	case *forget[K]:
		// The invalidation may be half done.
		k.invalidate()
	}
	k.Refuse(failed, crash)
	if k.run == nil {
		k.serveNext()
	}
	k.resume()
}

func (k *cacheKey[K]) Abandon(cause error) {
	k.refuseEarlier(unaffected, cause)
	for r, ok := k.backlog.Pop(); ok; r, ok = k.backlog.Pop() {
		r.Refuse(cause)
	}
	if k.run != nil {
		k.postponeRefresh(k.endRun(cause).turn.due)
	}
	if k.write != nil {
		k.write.Refuse(cause)
		k.write = nil
	}
}

func (k *cacheKey[K]) Refuse(message any, cause error) {
	if w, ok := message.(*written[K]); ok {
		message = (*write[K])(w)
	}
	waiting.Refuse(message, cause)
}

func (k *cacheKey[K]) onClosing() {
	k.closed = true
	k.Abandon(messages.ErrClosed)
}
