package registry

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

const (
	// maxErrands is how many messages to one address may be with workers at once.
	maxErrands = 1000
	// futurePrefix begins the ID of every future.
	futurePrefix = "future$"
)

// Sender is where the reply to one message goes.
type Sender struct {
	address *Address
	pid     *actor.PID
}

// Reply never blocks. It reports whether there is someone to take the message.
func (s Sender) Reply(message any) bool {
	process := s.reach(message)
	if process != nil {
		s.address.replies.post(letter{s.pid, process, s.address.owners.Escort(message)})
	}
	return process != nil
}

// ReplyNow is Reply for a hit, and only a Route may call it. A Route runs in none of our actors, and
// until RequestFuture returns, its future is piped to no one. So a future needs no worker.
func (s Sender) ReplyNow(message any) bool {
	process := s.reach(message)
	if _, isFuture := process.(engine.Future); isFuture {
		process.SendUserMessage(s.pid, message)
	} else if process != nil {
		s.address.replies.post(letter{s.pid, process, message})
	}
	return process != nil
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

// future returns nil unless the sender is a future that still waits.
func (s Sender) future() engine.Future {
	process, _ := s.address.env.System.ProcessRegistry.Get(s.pid)
	future, _ := process.(engine.Future)
	return future
}

// OnTimeout has leave called if the sender is a future and times out. It may also be called after
// the reply. Only a Route may call OnTimeout. Leave must not block; if it is nil, nothing happens.
func (s Sender) OnTimeout(leave func()) {
	if leave == nil {
		return
	}
	if future := s.future(); future != nil {
		future.PipeTo(s.address.env.Callback(func(any) { leave() }))
	}
}

// WhileWaiting returns a context that ends if the sender is a future and times out.
// Only a Route may call it.
func (s Sender) WhileWaiting() context.Context {
	if s.address.private || !strings.HasPrefix(s.pid.GetId(), futurePrefix) {
		return context.Background()
	}
	ctx, cancel := context.WithCancel(context.Background())
	// A message that was forwarded may come after its future has gone.
	if s.OnTimeout(cancel); s.future() == nil {
		cancel()
	}
	return ctx
}

// ReplyAfter does work that blocks on a worker, and replies with what answer makes of its error.
func (s Sender) ReplyAfter(work func(context.Context) error, answer func(error) any) {
	a := s.address
	if a.env.Closing() {
		s.Reply(answer(messages.ErrClosed))
		return
	}
	if a.errands.Add(1) > maxErrands {
		a.errands.Add(-1)
		s.Reply(answer(fmt.Errorf("%w: %d messages that scan all keys are in progress", messages.ErrOverloaded, maxErrands)))
		return
	}
	// Counting as awake makes Close wait for it.
	a.env.Awake.Add(1)
	a.env.Go(func() error { return work(a.env.Lifetime) }, func(err error) {
		a.errands.Add(-1)
		if a.env.Lifetime.Err() != nil && errors.Is(err, context.Canceled) {
			err = messages.ErrClosed
		}
		s.Reply(answer(err))
		a.env.Awake.Add(-1)
	})
}
