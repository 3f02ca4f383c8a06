package actors

import (
	"fmt"

	"github.com/keyactor/keyactor/messages"
)

const reasonClosed = "the runtime closed before the request finished"

// Recover keeps the claim and the waiters. What the failed message was doing is
// finished on the safe side.
func (k *requestKey[V]) Recover(failed any, crash error) {
	// A step that is with a worker will still report, unless this was its report.
	result, reported := failed.(*stepped[V])
	if s := k.step; s != nil && (!k.tracker.ledger.blocks() || (reported && result.step == s)) {
		k.step = nil
		k.abandonStep(s, crash)
	}
	if _, isSettlement := failed.(*settlement[V]); !isSettlement {
		refuse(failed, crash)
	}
	k.due = true
	k.advance()
}

// abandonStep deals with a step that may or may not have reached the ledger. A
// claim is halted. A settlement is tried again, which does no harm if it is done.
func (k *requestKey[V]) abandonStep(s step[V], cause error) {
	s.refuse(cause)
	switch s := s.(type) {
	case *admission[V]:
		k.waiters.leave(&s.place)
		if !s.lookOnly {
			k.tracker.ledger.letGo(s.token)
			k.tracker.send(s.id, k.tracker.newHalt(s.id, s.token, fmt.Sprint("its key actor failed: ", cause), cause))
		}
	case *settlement[V]:
		if s.Token != "" {
			again := k.tracker.newSettlement(s.Settlement)
			again.cause = s.cause
			k.tracker.send(s.ID, again)
		}
	}
}

// Abandon leaves the claim's fate to the key's next actor. Work that is running
// goes on, and its outcome still counts.
func (k *requestKey[V]) Abandon(cause error) {
	k.refuseWaiters(cause)
	if k.step != nil {
		k.abandonStep(k.step, cause)
	}
	for r, ok := k.backlog.Pop(); ok; r, ok = k.backlog.Pop() {
		if s, isSettlement := r.(*settlement[V]); isSettlement {
			k.tracker.send(s.ID, s)
		} else {
			r.refuse(cause)
		}
	}
	if c := k.claim; c != nil {
		k.dropClaim()
		if c.unsaved != nil {
			k.abandonStep(c.unsaved, cause)
		}
		k.tracker.halt(c.record.ID, c.record.Token, cause.Error())
	}
}

func (k *requestKey[V]) Refuse(message any, cause error) { refuse(message, cause) }

func (k *requestKey[V]) onClosing() {
	k.closed = true
	if k.claim != nil && k.claim.job != nil {
		k.claim.job.cancel(messages.ErrClosed)
	}
}

// lastWord returns what to write of a claim that is still held when the runtime closes.
func (k *requestKey[V]) lastWord() *settlement[V] {
	if k.claim.unsaved != nil {
		return k.claim.unsaved
	}
	return k.tracker.newHalt(k.self.Key(), k.claim.record.Token, reasonClosed, messages.ErrClosed)
}
