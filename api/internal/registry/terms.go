package registry

import (
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/api/internal/headers"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/messages"
)

// futurePrefix begins the ID of every future.
const futurePrefix = "future$"

// Caller is a sender that is no actor of this system: a call of the typed API, or another process.
type Caller struct {
	// Waiting has the call's values, and ends when the caller leaves.
	Waiting context.Context
	// Present is nil unless the caller is in another process. It ends when that is lost.
	Present context.Context
	// Deliver takes the reply. It never runs in a key's actor.
	Deliver func(reply any)
}

// terms are what a request brings besides its message. A plain one from an actor has none.
type terms struct {
	header map[string]string
	caller *Caller
	// ctx has the headers. It ends at the deadline, or when the caller leaves.
	ctx      context.Context
	deadline time.Time
	cancel   context.CancelFunc
	answered atomic.Bool
}

func newTerms(header map[string]string, caller *Caller) *terms {
	switch {
	case caller != nil:
		return &terms{header: header, caller: caller, ctx: headers.Attach(caller.Waiting, header)}
	case len(header) > 0:
		return &terms{header: header, ctx: headers.Attach(context.Background(), header)}
	}
	return nil
}

// takeAnswer reports whether the request is still unanswered. It takes no answer afterwards.
func (t *terms) takeAnswer() bool {
	if t == nil {
		return true
	}
	if t.answered.Swap(true) {
		return false
	}
	if t.cancel != nil {
		t.cancel()
	}
	return true
}

// keepDeadline sees to it that the request is answered by its deadline, or returns why it cannot begin.
func (s Sender) keepDeadline(request any) error {
	t := s.terms
	if t == nil || IsWrite(request) {
		return nil
	}
	deadline, err := headers.Deadline(t.header)
	if err != nil || deadline.IsZero() {
		return err
	}
	if !time.Now().Before(deadline) {
		return context.DeadlineExceeded
	}
	expired := Refusal(request, lateError(request))
	t.deadline = deadline
	t.ctx, t.cancel = context.WithDeadline(t.ctx, deadline)
	context.AfterFunc(t.ctx, func() {
		if !time.Now().Before(deadline) {
			s.Reply(expired)
		}
	})
	return nil
}

// lateError is for a request whose deadline comes while it is under way. A turn or
// tracked work may take effect all the same, so work that passes the error on must halt.
func lateError(request any) error {
	switch request.(type) {
	case *messages.Ask, *messages.Do:
		return mark.Unknown(context.DeadlineExceeded)
	}
	return context.DeadlineExceeded
}

// Context has the request's headers and trace. It ends at the deadline or when a Caller leaves,
// and does not notice a future's timeout.
func (s Sender) Context() context.Context {
	if s.terms == nil {
		return context.Background()
	}
	return s.terms.ctx
}

// Deadline is zero unless the sender has set one for the work.
func (s Sender) Deadline() time.Time {
	if s.terms == nil {
		return time.Time{}
	}
	return s.terms.deadline
}

// Present returns nil unless the sender is in another process, and then a context that ends when that is lost.
func (s Sender) Present() context.Context {
	if s.terms == nil || s.terms.caller == nil {
		return nil
	}
	return s.terms.caller.Present
}

// future returns nil unless the sender is a future that still waits.
func (s Sender) future() engine.Future {
	if !strings.HasPrefix(s.pid.GetId(), futurePrefix) {
		return nil
	}
	process, _ := s.address.env.System.ProcessRegistry.Get(s.pid)
	future, _ := process.(engine.Future)
	return future
}

// OnTimeout has leave called if the sender stops waiting. It may also be called after the
// reply, and twice. Only a Route may call OnTimeout. Leave must not block; if it is nil, nothing happens.
func (s Sender) OnTimeout(leave func()) {
	if leave == nil {
		return
	}
	if ctx := s.Context(); ctx.Done() != nil {
		context.AfterFunc(ctx, leave)
	}
	if future := s.future(); future != nil {
		future.PipeTo(s.address.env.Callback(func(any) { leave() }))
	}
}

// WhileWaiting is Context, and also ends if the sender is a future and times out.
// Only a Route may call it.
func (s Sender) WhileWaiting() context.Context {
	if s.address.private || !strings.HasPrefix(s.pid.GetId(), futurePrefix) {
		return s.Context()
	}
	ctx, cancel := context.WithCancel(s.Context())
	if future := s.future(); future != nil {
		future.PipeTo(s.address.env.Callback(func(any) { cancel() }))
	} else {
		// A message that was forwarded may come after its future has gone.
		cancel()
	}
	return ctx
}

// Through returns a sender on the same terms whose reply goes to deliver. Only a Route may call it.
func (s Sender) Through(deliver func(reply any)) Sender {
	ctx := s.WhileWaiting()
	caller := &Caller{Waiting: ctx, Present: s.Present(), Deliver: deliver}
	return Sender{address: s.address, terms: &terms{caller: caller, ctx: ctx, deadline: s.Deadline()}}
}
