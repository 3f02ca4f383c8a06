package hub

import (
	"github.com/asynkron/protoactor-go/actor"
	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/internal/fifo"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/messages"
)

// outboxes deliver replies on workers, in order for each actor. Posting one can
// block on a bounded mailbox, or run the actor under a synchronized dispatcher.
// Neither may happen in a key actor, or in the very actor that has just asked.
type outboxes struct {
	env *host.Env
	// open has an outbox for as long as a worker serves it. Its locks guard the queues.
	open *xsync.Map[actor.Process, *outbox]
}

type outbox struct {
	all     *outboxes
	pid     *actor.PID
	process actor.Process
	replies fifo.Queue[any]
}

func newOutboxes(env *host.Env) *outboxes {
	return &outboxes{env: env, open: xsync.NewMap[actor.Process, *outbox]()}
}

// post never blocks. It reports false if no one has the address.
func (o *outboxes) post(pid *actor.PID, reply any) bool {
	process, found := o.env.System.ProcessRegistry.Get(pid)
	if !found {
		return false
	}
	if !mayBlock(process) {
		process.SendUserMessage(pid, reply)
		return true
	}
	opened := false
	box, _ := o.open.Compute(process, func(box *outbox, exists bool) (*outbox, xsync.ComputeOp) {
		if opened = !exists; opened {
			box = &outbox{all: o, pid: pid, process: process}
		}
		box.replies.Push(reply)
		return box, xsync.UpdateOp
	})
	if opened {
		o.env.Work(box)
	}
	return true
}

// mayBlock is false for futures and the like, which have no mailbox.
func mayBlock(process actor.Process) bool {
	_, hasMailbox := process.(*actor.ActorProcess)
	return hasMailbox
}

// Run implements [host.Job].
func (b *outbox) Run() {
	for reply, ok := b.next(); ok; reply, ok = b.next() {
		b.process.SendUserMessage(b.pid, reply)
	}
}

// Exited implements [host.Job].
func (b *outbox) Exited(crash *messages.CrashError) {
	if crash != nil {
		b.all.env.Work(b)
	}
}

// next closes the outbox if it is empty.
func (b *outbox) next() (reply any, ok bool) {
	b.all.open.Compute(b.process, func(*outbox, bool) (*outbox, xsync.ComputeOp) {
		if reply, ok = b.replies.Pop(); ok {
			return b, xsync.CancelOp
		}
		return nil, xsync.DeleteOp
	})
	return reply, ok
}
