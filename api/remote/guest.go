package remote

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/headers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/api/remote/internal/link"
	"github.com/keyactor/keyactor/api/remote/internal/wire"
	"github.com/keyactor/keyactor/internal/engine"
)

var errNotServed = fmt.Errorf("%w: the other process does not serve this name", api.ErrInvalid)

// guest is the serving end of a session.
type guest struct {
	server  *server
	session *link.Session
	// present is the lease of the guest's claims: it ends with the session.
	present context.Context
	lose    context.CancelCauseFunc

	mu      sync.Mutex
	calls   map[uint64]context.CancelFunc
	lastRun uint64
	runs    map[uint64]chan *wire.Packet
}

func newGuest(s *server, session *link.Session) *guest {
	g := &guest{server: s, session: session, calls: map[uint64]context.CancelFunc{}, runs: map[uint64]chan *wire.Packet{}}
	g.present, g.lose = context.WithCancelCause(context.Background())
	return g
}

// Ended implements [link.Handler]. A cause that is a cancellation does not count against a cache's upstream.
func (g *guest) Ended(cause error) {
	g.lose(fmt.Errorf("the process at %s was lost: %v%.0w", g.session.Address(), cause, context.Canceled)) //nolint:errorlint // The cause is only told.
}

// Receive implements [link.Handler].
func (g *guest) Receive(data []byte) {
	p, err := wire.Unmarshal(data)
	if err != nil {
		g.session.End(err)
		return
	}
	switch p.Type {
	case wire.Request:
		g.onRequest(p)
	case wire.Leave:
		g.endCall(p.Call)
	case wire.Result:
		if result := g.takeRun(p.Run); result != nil {
			result <- p
		}
	}
}

func (g *guest) onRequest(p *wire.Packet) {
	waiting, err := g.beginCall(p.Call)
	service := g.server.find(serviceName{p.Name, p.Peer})
	switch {
	case err != nil:
		g.turnAway(p, err)
	case p.Op == wire.OpGreet:
		g.onGreeting(waiting, p)
	case service == nil:
		g.turnAway(p, errNotServed)
	case p.Op == wire.OpWatchHalts:
		g.onWatchHalts(waiting, service, p)
	case p.Op == wire.OpCatchUp && service.member != nil:
		service.member.sweep(nil)
		g.answer(p, &wire.Packet{Type: wire.Reply})
	case p.Shape != service.contract.Shape:
		g.turnAway(p, engine.Invalid("the other process serves this name as %s, and not as %.100s", service.contract.Shape, p.Shape))
	default:
		g.deliver(waiting, service, p)
	}
}

func (g *guest) beginCall(id uint64) (context.Context, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	// The caller keeps to maxCalls, apart from its settlements.
	if len(g.calls) >= 2*maxCalls || g.calls[id] != nil {
		return nil, errTooManyCalls
	}
	waiting, leave := context.WithCancel(g.present)
	g.calls[id] = leave
	return waiting, nil
}

// endCall reports whether the call was unanswered.
func (g *guest) endCall(id uint64) bool {
	g.mu.Lock()
	leave := g.calls[id]
	delete(g.calls, id)
	g.mu.Unlock()
	if leave != nil {
		leave()
	}
	return leave != nil
}

func (g *guest) deliver(waiting context.Context, s *service, p *wire.Packet) {
	message, err := p.Message(s.contract, func(ctx context.Context, run *wire.Packet) *wire.Packet {
		return g.runAtCaller(ctx, s.host, p.Call, run)
	})
	if err != nil {
		g.refuse(p, err)
		return
	}
	if p.Timeout > 0 {
		if p.Header == nil {
			p.Header = map[string]string{}
		}
		headers.SetDeadline(p.Header, time.Now().Add(p.Timeout))
	}
	p.Keys, p.Values = nil, nil
	s.address.Serve(s.route, message, p.Header, &registry.Caller{Waiting: waiting, Present: g.present, Deliver: func(reply any) {
		packet, err := wire.ReplyOf(s.contract, p, reply)
		if err != nil {
			g.refuse(p, api.Unknown(err))
			return
		}
		g.answer(p, packet)
	}})
}

// answer ends the call. A reply that cannot be sent becomes an error, though the request has taken effect.
func (g *guest) answer(request, reply *wire.Packet) {
	if reply.Call = request.Call; !g.endCall(request.Call) {
		return
	}
	if err := sendPacket(g.session, reply); err != nil && !errors.Is(err, link.ErrEnded) {
		_ = sendPacket(g.session, &wire.Packet{Type: wire.Refusal, Call: request.Call, Err: wire.ErrorOf(api.Unknown(err))})
	}
}

func (g *guest) refuse(request *wire.Packet, err error) {
	g.answer(request, &wire.Packet{Type: wire.Refusal, Err: wire.ErrorOf(err)})
}

// turnAway refuses with an error that quotes no key or value, so that the caller may log it.
func (g *guest) turnAway(request *wire.Packet, err error) {
	g.endCall(request.Call)
	_ = sendPacket(g.session, &wire.Packet{Type: wire.Refusal, Call: request.Call, Err: wire.ErrorOf(err), Flag: true})
}
