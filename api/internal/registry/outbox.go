package registry

import (
	"hash/maphash"
	"sync"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/fifo"
	"github.com/keyactor/keyactor/messages"
)

// letter is a reply with its recipient.
type letter struct {
	to      Sender
	process actor.Process
	reply   any
}

// Run delivers the letter, and may block. It implements [engine.Job].
func (l *letter) Run() {
	if grant, ok := l.reply.(*tracker.Grant); ok {
		grant.Deliver(l.to.pid, l.process, l.send)
	} else {
		l.send(l.reply)
	}
}

func (l *letter) send(reply any) { l.process.SendUserMessage(l.to.pid, l.to.enveloped(reply)) }

// Exited implements [engine.Job].
func (*letter) Exited(*messages.CrashError) {}

// recipient has the process of an actor, which tells it from an earlier one of its name.
// Other processes go by name alone: they need not be comparable, and one stands for all remote actors.
type recipient struct {
	local       *actor.ActorProcess
	address, id string
}

// outboxes deliver replies on workers, in order for each recipient. Posting one can block on a
// bounded mailbox, or run an actor under a synchronized dispatcher, also by way of a future or
// a router. Neither may happen in a key actor, or in the very actor that has just asked.
type outboxes struct {
	env  *engine.Env
	seed maphash.Seed
	// A concurrent map would take more stack than an actor's new goroutine has, and growing that doubles a hit's time.
	shelves [64]shelf
}

// shelf has an outbox for as long as a worker serves it. Its lock guards the queues.
type shelf struct {
	mu   sync.Mutex
	open map[recipient]*outbox
}

type outbox struct {
	env       *engine.Env
	shelf     *shelf
	recipient recipient
	letters   fifo.Queue[letter]
}

func newOutboxes(env *engine.Env) *outboxes {
	o := &outboxes{env: env, seed: maphash.MakeSeed()}
	for i := range o.shelves {
		o.shelves[i].open = map[recipient]*outbox{}
	}
	return o
}

// post never blocks.
func (o *outboxes) post(l letter) {
	if _, onlyReply := l.process.(engine.Future); onlyReply {
		o.env.Work(new(l))
		return
	}
	local, _ := l.process.(*actor.ActorProcess)
	to := recipient{local, l.to.pid.Address, l.to.pid.Id}
	s := &o.shelves[maphash.String(o.seed, to.id)%uint64(len(o.shelves))]
	s.mu.Lock()
	box, served := s.open[to]
	if !served {
		box = &outbox{env: o.env, shelf: s, recipient: to}
		s.open[to] = box
	}
	box.letters.Push(l)
	s.mu.Unlock()
	if !served {
		o.env.Work(box)
	}
}

// Run implements [engine.Job].
func (b *outbox) Run() {
	for l, ok := b.next(); ok; l, ok = b.next() {
		l.Run()
	}
}

// Exited implements [engine.Job].
func (b *outbox) Exited(crash *messages.CrashError) {
	if crash != nil {
		b.env.Work(b)
	}
}

// next closes the outbox if it is empty.
func (b *outbox) next() (l letter, ok bool) {
	b.shelf.mu.Lock()
	defer b.shelf.mu.Unlock()
	if l, ok = b.letters.Pop(); !ok {
		delete(b.shelf.open, b.recipient)
	}
	return l, ok
}
