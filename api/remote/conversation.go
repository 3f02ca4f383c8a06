package remote

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/headers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/api/remote/internal/link"
	"github.com/keyactor/keyactor/api/remote/internal/wire"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/loan"
)

// maxCalls is how many calls from one runtime to one process may be unanswered.
const maxCalls = 100_000

var errTooManyCalls = fmt.Errorf("%w: %d requests to the other process are unanswered", api.ErrOverloaded, maxCalls)

// call is one request to another process.
type call struct {
	request wire.Packet
	// These are nil for a request that stands for no message.
	contract *format.Contract
	message  any
	// values and deadline are for the message's function.
	values   context.Context
	deadline time.Time

	// onEvent is set for a call that stands. Close waits for the others.
	onEvent func(*wire.Packet)
	// done gets the component's reply, or why there is none. It must not block.
	done func(reply any, refused error)
	// over is the conversation that carried the call.
	over *conversation
}

// newCall encodes a message on its sender's terms.
func newCall(name string, contract *format.Contract, message any, sender registry.Sender) (*call, error) {
	request, err := wire.RequestOf(contract, message)
	if err != nil {
		return nil, err
	}
	c := &call{request: *request, contract: contract, message: message, values: loan.Values(sender.Context()), deadline: sender.Deadline()}
	if c.request.Name = name; c.values != context.Background() {
		c.request.Header = headers.Of(c.values, time.Time{})
	}
	if !c.deadline.IsZero() {
		c.request.Timeout = max(time.Until(c.deadline), 1)
	}
	return c, nil
}

// send makes the call, and does not call done itself. After leave, done is not called.
func (h *host) send(address string, c *call) (leave func()) {
	for {
		over := h.conversationWith(address)
		if over == nil {
			h.later(func() { c.done(nil, api.ErrClosed) })
			return func() {}
		}
		if id, begun := over.begin(c); begun {
			return func() { over.leave(id) }
		}
	}
}

// conversation is the dialer's end of a session: its calls, the functions that it runs for them, and its claims.
type conversation struct {
	host    *host
	session *link.Session

	mu       sync.Mutex
	ended    bool
	lastCall uint64
	calls    map[uint64]*call
	running  map[uint64]context.CancelCauseFunc
	claims   map[claimKey]*claim
}

func newConversation(h *host, address string) *conversation {
	c := &conversation{host: h, calls: map[uint64]*call{}, running: map[uint64]context.CancelCauseFunc{}, claims: map[claimKey]*claim{}}
	c.session = h.node.Dial(address, c)
	return c
}

// begin reports false if the conversation has ended.
func (c *conversation) begin(call *call) (id uint64, begun bool) {
	c.mu.Lock()
	if c.ended {
		c.mu.Unlock()
		return 0, false
	}
	c.lastCall++
	id, call.over, call.request.Call = c.lastCall, c, c.lastCall
	c.calls[id] = call
	// A settlement that is refused would leave its request processing.
	full := len(c.calls) > maxCalls && tokenIn(call.message) == ""
	if call.onEvent == nil {
		c.host.env.Awake.Add(1)
	}
	c.mu.Unlock()
	err := errTooManyCalls
	if !full {
		err = sendPacket(c.session, &call.request)
	}
	if err != nil && !errors.Is(err, link.ErrEnded) && c.take(id) != nil {
		c.host.later(func() { c.finish(call, nil, err) })
	}
	return id, true
}

func sendPacket(session *link.Session, p *wire.Packet) error {
	data, err := p.Marshal()
	if err != nil {
		return err
	}
	return session.Send(data)
}

func (c *conversation) find(id uint64) *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.calls[id]
}

// take returns nil if the call is over.
func (c *conversation) take(id uint64) *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	call := c.calls[id]
	delete(c.calls, id)
	return call
}

func (c *conversation) finish(call *call, reply any, refused error) {
	defer c.uncount(call)
	call.done(reply, refused)
}

func (c *conversation) uncount(call *call) {
	if call.onEvent == nil {
		c.host.env.Awake.Add(-1)
	}
}

func (c *conversation) leave(id uint64) {
	if call := c.take(id); call != nil {
		_ = sendPacket(c.session, &wire.Packet{Type: wire.Leave, Call: id}) // It fails only once the session has ended.
		c.uncount(call)
	}
}

// Receive implements [link.Handler].
func (c *conversation) Receive(data []byte) {
	p, err := wire.Unmarshal(data)
	if err != nil {
		c.session.End(err)
		return
	}
	switch p.Type {
	case wire.Reply, wire.Refusal:
		if call := c.take(p.Call); call != nil {
			reply, refused := call.outcome(p)
			c.finish(call, reply, refused)
		}
	case wire.Event:
		if call := c.find(p.Call); call != nil && call.onEvent != nil {
			call.onEvent(p)
		}
	case wire.Run:
		c.onRun(p)
	case wire.Cancel:
		c.endRun(p.Run, context.Canceled)
	}
}

func (c *call) outcome(p *wire.Packet) (reply any, refused error) {
	switch {
	case p.Type == wire.Refusal && p.Err == nil:
		return nil, api.Unknown(engine.Invalid("the other process refused the request without a reason"))
	case p.Type == wire.Refusal && p.Flag:
		return nil, &linkError{p.Err.Err()}
	case p.Type == wire.Refusal:
		return nil, p.Err.Err()
	case c.message == nil:
		return nil, nil
	}
	reply, err := p.ReplyTo(c.contract, c.message)
	if err != nil {
		return nil, api.Unknown(err)
	}
	return reply, nil
}

// Ended implements [link.Handler].
func (c *conversation) Ended(cause error) {
	c.host.forget(c)
	if !errors.Is(cause, api.ErrClosed) {
		cause = unreachable(c.session.Address(), cause)
	} else {
		cause = api.Unknown(cause)
	}
	c.mu.Lock()
	calls, running, claims := c.calls, c.running, c.claims
	c.ended, c.calls, c.running, c.claims = true, nil, nil, nil
	c.mu.Unlock()
	for _, cancel := range running {
		cancel(cause)
	}
	for _, claim := range claims {
		claim.end()
	}
	c.host.later(func() {
		for _, id := range slices.Sorted(maps.Keys(calls)) {
			c.finish(calls[id], nil, cause)
		}
	})
}
