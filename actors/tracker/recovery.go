package tracker

import (
	"fmt"

	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/messages"
)

const reasonClosed = "the runtime closed before the request finished"

// Recover keeps the claim and the waiters. What the failed message was doing is
// finished on the safe side.
func (k *requestKey[V]) Recover(failed any, crash error) {
	// An operation that is with a worker will still report, unless this was its report.
	result, reported := failed.(*performed[V])
	if s := k.operation; s != nil && (!k.tracker.ledger.blocks() || (reported && result.operation == s)) {
		k.operation = nil
		k.abandonOperation(s, crash)
	}
	if x, ended := failed.(*transaction[V]); ended && k.claim != nil && k.claim.transaction == x {
		k.dropTransaction(crash)
	}
	if _, isSettlement := failed.(*settlement[V]); !isSettlement {
		waiting.Refuse(failed, crash)
	}
	k.due = true
	k.advance()
}

// abandonOperation deals with an operation that may or may not have reached the ledger. A
// claim is halted. A settlement is tried again, which does no harm if it is done.
func (k *requestKey[V]) abandonOperation(s operation[V], cause error) {
	s.Refuse(cause)
	switch s := s.(type) {
	case *admission[V]:
		k.waiters.Leave(&s.Place)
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
	if k.operation != nil {
		k.abandonOperation(k.operation, cause)
	}
	for r, ok := k.backlog.Pop(); ok; r, ok = k.backlog.Pop() {
		if s, isSettlement := r.(*settlement[V]); isSettlement {
			k.tracker.send(s.ID, s)
		} else {
			r.Refuse(cause)
		}
	}
	if c := k.claim; c != nil && c.transaction != nil {
		k.dropTransaction(cause)
	} else if c != nil {
		k.dropClaim()
		if c.unsaved != nil {
			k.abandonOperation(c.unsaved, cause)
		}
		halt := k.tracker.newHalt(c.record.ID, c.record.Token, cause.Error(), nil)
		halt.attach(c.winner.attempt)
		k.tracker.send(halt.ID, halt)
	}
}

func (k *requestKey[V]) Refuse(message any, cause error) { waiting.Refuse(message, cause) }

func (k *requestKey[V]) onClosing() {
	k.closed = true
	if k.claim != nil && k.claim.job != nil {
		k.claim.job.Cancel(messages.ErrClosed)
	}
}

// lastWord returns what to write of a claim that is still held when the runtime closes.
func (k *requestKey[V]) lastWord() *settlement[V] {
	if k.claim.unsaved != nil {
		return k.claim.unsaved
	}
	if k.claim.winner.watch.Withdraw(messages.ErrClosed) {
		return k.tracker.newSettlement(Settlement[V]{ID: k.self.Key(), Token: k.claim.record.Token})
	}
	return k.tracker.newHalt(k.self.Key(), k.claim.record.Token, reasonClosed, messages.ErrClosed)
}
