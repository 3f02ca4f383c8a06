package registry

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// maxErrands is how many messages to one address may be with workers at once.
const maxErrands = 1000

// Sender is where the reply to one message goes.
type Sender struct {
	address *Address
	pid     *actor.PID
	terms   *terms
}

// Reply never blocks. It reports whether there is someone to take the message.
func (s Sender) Reply(message any) bool {
	if !s.terms.takeAnswer() {
		return false
	}
	if caller := s.caller(); caller != nil {
		env, waits := s.address.env, caller.Waiting.Err() == nil
		env.Awake.Add(1) // Close waits until the reply is on its way.
		env.Go(func() error { caller.Deliver(message); return nil }, func(error) { env.Awake.Add(-1) })
		return waits
	}
	process := s.reach(message)
	if process != nil {
		s.address.replies.post(letter{s, process, s.address.owners.Escort(message)})
	}
	return process != nil
}

// ReplyNow is Reply for a hit, and only a Route may call it. A Route runs in none of our actors, and
// until RequestFuture returns, its future is piped to no one. So a future needs no worker.
func (s Sender) ReplyNow(message any) bool {
	if !s.terms.takeAnswer() {
		return false
	}
	if caller := s.caller(); caller != nil {
		caller.Deliver(message)
		return true
	}
	process := s.reach(message)
	if _, isFuture := process.(engine.Future); isFuture {
		process.SendUserMessage(s.pid, message)
	} else if process != nil {
		s.address.replies.post(letter{s, process, message})
	}
	return process != nil
}

func (s Sender) caller() *Caller {
	if s.terms == nil {
		return nil
	}
	return s.terms.caller
}

// enveloped says who replies, and repeats the request's headers.
func (s Sender) enveloped(reply any) any {
	header := map[string]string{}
	if s.terms != nil {
		maps.Copy(header, s.terms.header)
	}
	header[messages.HeaderName] = s.address.name
	envelope := &actor.MessageEnvelope{Header: header, Message: reply, Sender: s.address.pid}
	// An actor that responds to everything would be rejected again, for ever.
	if _, rejected := reply.(*messages.Rejected); rejected {
		envelope.Sender = nil
	}
	return envelope
}

// reach returns the sender's process. If there is none, it logs what is lost.
func (s Sender) reach(reply any) actor.Process {
	process, found := s.address.env.System.ProcessRegistry.Get(s.pid)
	if found {
		return process
	}
	if s.pid != nil {
		s.address.logStranger(reply)
	}
	s.address.logUnheard(reply)
	return nil
}

// ReplyAfter does work that blocks on a worker, and replies with what answer makes of its error.
// The work's context has the request's values, and ends with the runtime.
func (s Sender) ReplyAfter(work func(context.Context) error, answer func(error) any) {
	a := s.address
	if err := a.env.Admit(s.Context()); err != nil {
		s.Reply(answer(err))
		return
	}
	if a.errands.Add(1) > maxErrands {
		a.errands.Add(-1)
		s.Reply(answer(fmt.Errorf("%w: %d messages that scan all keys are in progress", messages.ErrOverloaded, maxErrands)))
		return
	}
	// Counting as awake makes Close wait for it.
	a.env.Awake.Add(1)
	a.env.Go(func() error {
		ctx, cancel := context.WithCancel(context.WithoutCancel(s.Context()))
		defer cancel()
		defer context.AfterFunc(a.env.Lifetime, cancel)()
		return work(ctx)
	}, func(err error) {
		a.errands.Add(-1)
		if a.env.Lifetime.Err() != nil && errors.Is(err, context.Canceled) {
			err = messages.ErrClosed
		}
		s.Reply(answer(err))
		a.env.Awake.Add(-1)
	})
}
