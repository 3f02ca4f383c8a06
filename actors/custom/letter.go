package custom

import (
	"context"
	"sync/atomic"

	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/internal/engine"
)

// purpose says why a letter was sent.
type purpose uint8

const (
	// asked is answered by its turn, and told as soon as it is queued.
	asked purpose = iota
	told
	// expiring has no message. It only expires a state that is overdue.
	expiring
)

// The phases of a letter. The worker and whoever gives up on the letter race to
// end the first, so the loser knows whether the turn runs.
const (
	queued int32 = iota
	begun
	withdrawn
)

// letter is one message, from its caller through the mailbox and a worker, and back.
type letter[K comparable, S, M, R any] struct {
	waiting.Call[R]
	waiting.Place[*letter[K, S, M, R]]
	actors *Actors[K, S, M, R]

	key     K
	id      string
	message M
	purpose purpose
	phase   atomic.Int32
	// weight is zero if a goroutine waits, since that bounds the letters by itself.
	weight int64

	ctx turnContext
	// unwatch stops watching the context of a caller who is answered by message.
	unwatch func() bool

	// The actor sets these as the turn starts. Then they are the worker's, until it reports.
	startedAt int64
	draft[S]
	turn     Turn[K, S]
	reply    R
	failure  error
	ran      bool
	replayed bool
	span     engine.Span
	claim    *claim
}

// draft is what a worker has found of a key, and what it makes of that.
type draft[S any] struct {
	// before stands if the turn fails, and after if it succeeds.
	before, after state[S]
	// overdue says that before must be expired, and expired that it has been.
	overdue, expired bool
	// prior is the receipt that the letter's ID has already, and receipt the one that it earns.
	prior, receipt *receipt
}

// state is a key's state between turns, as a value or encoded.
type state[S any] struct {
	exists bool
	value  S
	data   string
}

type (
	// departure says that a letter's caller has left.
	departure[K comparable, S, M, R any] struct{ letter *letter[K, S, M, R] }
	// report says that a letter's worker has finished.
	report[K comparable, S, M, R any] struct{ letter *letter[K, S, M, R] }
)

// Refuse implements [waiting.Request].
func (r report[K, S, M, R]) Refuse(err error) { r.letter.Refuse(err) }

func (a *Actors[K, S, M, R]) newLetter(ctx context.Context, key K, message M) *letter[K, S, M, R] {
	l := &letter[K, S, M, R]{actors: a, key: key, message: message}
	l.ctx.follow(ctx, a.env.Waits)
	return l
}

// withdraw keeps the turn from beginning. If it is too late for that, the error says so.
func (l *letter[K, S, M, R]) withdraw(cause error) error {
	if l.phase.CompareAndSwap(queued, withdrawn) || l.phase.Load() == withdrawn {
		return cause
	}
	return l.actors.config.Unknown(cause)
}

// Refuse implements [waiting.Request].
func (l *letter[K, S, M, R]) Refuse(cause error) { l.Call.Refuse(l.withdraw(cause)) }

// turnAway refuses a letter that was never queued.
func (l *letter[K, S, M, R]) turnAway(cause error) {
	l.Refuse(cause)
	l.stopWatching()
}

func (l *letter[K, S, M, R]) stopWatching() {
	if l.unwatch != nil {
		l.unwatch()
	}
}

// commits reports whether the worker's copy is to become the key's state.
func (l *letter[K, S, M, R]) commits() bool { return l.ran && l.failure == nil }

// standing returns the state that the letter leaves behind.
func (l *letter[K, S, M, R]) standing() state[S] {
	if l.commits() {
		return l.after
	}
	return l.before
}
