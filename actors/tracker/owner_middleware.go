package tracker

import (
	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/messages"
)

// Middleware reports the crashes and restarts of an actor whose supervisor publishes
// none. It also sees which grants the actor reads, and keeps back those that it must not.
func (m *Owners) Middleware(next actor.ReceiverFunc) actor.ReceiverFunc {
	return func(ctx actor.ReceiverContext, envelope *actor.MessageEnvelope) {
		self := ctx.Self()
		switch message := envelope.Message.(type) {
		case *actor.Started:
			if process := m.localActor(self); process != nil && m.guarded.add(process) {
				onEachPanic(process, func(reason any) { m.crashed(self, reason) })
			}
		case *actor.Touch:
			if message == probe {
				m.env.Root.Send(envelope.Sender, &actor.Touched{Who: self})
				return
			}
		case *messages.Status:
			if err := m.onRead(self, message); err != nil {
				envelope = &actor.MessageEnvelope{Header: envelope.Header, Message: refusal(message, err), Sender: envelope.Sender}
			}
		}
		m.receive(next, ctx, envelope)
		if _, restarting := envelope.Message.(*actor.Restarting); restarting {
			m.crashed(self, "the owner actor was restarted")
		}
	}
}

func (m *Owners) receive(next actor.ReceiverFunc, ctx actor.ReceiverContext, envelope *actor.MessageEnvelope) {
	returned := false
	defer func() {
		if returned {
			return
		}
		reason := recover()
		if reason == nil {
			m.exited(ctx.Self())
			return
		}
		m.crashed(ctx.Self(), reason)
		panic(reason)
	}()
	next(ctx, envelope)
	returned = true
}

// onRead returns why the actor must not see the status, or nil.
func (m *Owners) onRead(reader *actor.PID, status *messages.Status) error {
	if grantIn(status) == nil || !m.env.Issued(status.Token) {
		return nil
	}
	w := m.watchOf(status.Token)
	switch {
	case w != nil && w.owner.Id == reader.Id:
		return w.onRead()
	case w == nil && status.Owner.GetId() == reader.Id:
		return errClaimEnded
	}
	return nil
}

// exited ends the claims of an actor that called runtime.Goexit. Its mailbox never runs again.
func (m *Owners) exited(failed *actor.PID) {
	for _, w := range m.watchesUnder(failed) {
		if w.owner.Id == failed.Id && !w.releaseUnread() {
			w.halt("runtime.Goexit was called")
		}
	}
}
