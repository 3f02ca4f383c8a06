package custom

import (
	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/messages"
)

// Recover keeps the mailbox and the running turn. Only the failed message's caller gets the crash.
func (k *keyActor[K, S, M, R]) Recover(failed any, crash error) {
	waiting.Refuse(failed, crash)
	if r, ok := failed.(report[K, S, M, R]); ok && r.letter == k.current {
		k.current = nil
		k.dequeue(r.letter)
	}
	k.advance()
}

// Abandon leaves the key's state to its next actor.
func (k *keyActor[K, S, M, R]) Abandon(cause error) {
	k.dismiss(cause)
	k.sleep()
}

func (k *keyActor[K, S, M, R]) Refuse(message any, cause error) { waiting.Refuse(message, cause) }

func (k *keyActor[K, S, M, R]) onClosing() {
	k.closed = true
	k.dismiss(messages.ErrClosed)
}

// dismiss answers every letter, and does not wait for the running turn.
func (k *keyActor[K, S, M, R]) dismiss(cause error) {
	for l := range k.mailbox.All() {
		k.dequeue(l)
		if l.Refuse(cause); l.purpose == told {
			k.actors.logUnheard(unheard, cause)
		}
	}
	if k.current != nil {
		k.current.ctx.Cancel(cause)
		k.current = nil
		k.mailbox.Node.Follow(nil)
	}
}
