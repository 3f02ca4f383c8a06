package custom

import (
	"fmt"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

const tooManyBytes = "the actors' states and replies have reached MaxBytes (%d); raise it, set MaxIdle or use a Store"

var errAsksItself = fmt.Errorf("%w: a turn waits for a later turn of its own actor; use Tell", messages.ErrCycle)

// keyActor is the actor of one key.
type keyActor[K comparable, S, M, R any] struct {
	actors *Actors[K, S, M, R]
	self   *supervisor.Key[K]

	// mailbox has the letters in order. That of the current turn stays first in it, unless its caller leaves.
	mailbox waiting.Queue[*letter[K, S, M, R]]
	current *letter[K, S, M, R]
	// counted is true while the key counts towards MaxKeys and has no record to do so.
	counted bool
	// record is the key's record while the actor is busy, if it has one.
	record *record[K, S]
	closed bool
}

func (a *Actors[K, S, M, R]) newKey(self *supervisor.Key[K]) supervisor.Behavior {
	return &keyActor[K, S, M, R]{actors: a, self: self, mailbox: waiting.NewQueue[*letter[K, S, M, R]](a.env.Waits, &a.counters.Pending)}
}

func (k *keyActor[K, S, M, R]) Receive(message any) {
	switch message := message.(type) {
	case *letter[K, S, M, R]:
		k.onLetter(message)
	case report[K, S, M, R]:
		k.onReport(message.letter)
	case departure[K, S, M, R]:
		k.dequeue(message.letter)
	case supervisor.Expiry:
		k.onExpiry()
	case supervisor.Closing:
		k.onClosing()
	case *running.Census:
		k.onCensus(message)
	default:
		panic(fmt.Sprintf("unexpected message %T", message))
	}
	k.advance()
}

func (k *keyActor[K, S, M, R]) Idle() bool { return k.current == nil && k.mailbox.Count == 0 }

func (k *keyActor[K, S, M, R]) onLetter(l *letter[K, S, M, R]) {
	if l.isWithdrawn() {
		return
	}
	if err := k.enqueue(l); err != nil {
		l.turnAway(err)
	} else if l.purpose == told {
		l.Answer(l.reply, nil)
	}
}

func (k *keyActor[K, S, M, R]) enqueue(l *letter[K, S, M, R]) error {
	a, config := k.actors, &k.actors.config
	switch {
	case k.closed:
		return messages.ErrClosed
	case k.mailbox.Count >= config.MaxMailbox:
		return a.overloaded("the key has MaxMailbox (%d) messages", int64(config.MaxMailbox))
	}
	if k.Idle() {
		if err := k.wake(); err != nil {
			return err
		}
	}
	if !reserve(&a.mailBytes, l.weight, config.MaxBytes) {
		return a.overloaded("the messages in the actors' mailboxes have reached MaxBytes (%d)", config.MaxBytes)
	}
	if !k.mailbox.Join(&l.Place, l) {
		a.mailBytes.Add(-l.weight)
		return errAsksItself
	}
	return nil
}

// wake finds the key's record, or else makes room for a new key.
func (k *keyActor[K, S, M, R]) wake() error {
	a := k.actors
	if k.record = a.memory.find(k.self.Key()); k.record != nil {
		return nil
	}
	if k.counted = reserve(&a.counters.Keys, 1, int64(a.config.MaxKeys)); !k.counted {
		return a.overloaded("the actors have MaxKeys (%d) keys", int64(a.config.MaxKeys))
	}
	return nil
}

// sleep gives up what wake took, and drops a record that holds nothing.
func (k *keyActor[K, S, M, R]) sleep() {
	if k.counted || k.record != nil && !k.actors.memory.settle(k.record) {
		k.actors.counters.Keys.Add(-1)
	}
	k.counted, k.record = false, nil
}

func (k *keyActor[K, S, M, R]) dequeue(l *letter[K, S, M, R]) {
	if l.Queued {
		k.mailbox.Leave(&l.Place)
		reserve(&k.actors.mailBytes, -l.weight, 0)
		l.stopWatching()
	}
}

// advance starts the next turn, unless one is running.
func (k *keyActor[K, S, M, R]) advance() {
	switch {
	case k.current != nil:
	case k.mailbox.Count == 0:
		k.sleep()
	default:
		l, env := k.mailbox.First(), k.actors.env
		k.current, l.startedAt = l, env.Now()
		if k.record != nil {
			k.actors.memory.load(k.record, l.id, l.startedAt, &l.draft)
		}
		k.mailbox.Node.Follow(&l.ctx.Node)
		env.Work(l)
	}
}

func (k *keyActor[K, S, M, R]) onReport(l *letter[K, S, M, R]) {
	a := k.actors
	if l != k.current {
		// The turn outlived its actor, which has answered its caller.
		return
	}
	k.current = nil
	k.mailbox.Node.Follow(nil)
	k.dequeue(l)
	if a.memory != nil {
		k.commit(l)
	}
	a.announce(l)
	l.answer()
}

// commit puts what a turn has left into the key's record in memory.
func (k *keyActor[K, S, M, R]) commit(l *letter[K, S, M, R]) {
	a := k.actors
	if k.record == nil {
		if !l.commits() {
			return
		}
		k.record, k.counted = a.memory.add(l.key), false
	}
	if l.commits() && !a.memory.commit(k.record, l.after, l.receipt) {
		l.failure = a.overloaded(tooManyBytes, a.config.MaxBytes)
	}
	if !l.commits() {
		a.memory.commit(k.record, l.before, nil)
	}
}

func (k *keyActor[K, S, M, R]) onExpiry() {
	a, key := k.actors, k.self.Key()
	found := a.memory.find(key)
	if found == nil {
		return
	}
	k.record = found
	if !a.memory.onDeadline(found) || !k.Idle() {
		return
	}
	switch {
	case a.config.OnExpire == nil:
		a.memory.commit(found, state[S]{}, nil)
		a.announceRemoval(key, true)
	case !a.env.Closing():
		k.onLetter(a.newExpiry(key))
	}
}

func (k *keyActor[K, S, M, R]) onCensus(c *running.Census) {
	if l := k.current; l != nil {
		c.Report(engine.Flight{Key: l.key, Since: k.actors.env.Time(l.startedAt), Waiters: k.mailbox.Count})
	}
}
