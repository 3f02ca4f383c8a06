package remote

import (
	"cmp"
	"context"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/api/remote/internal/link"
	"github.com/keyactor/keyactor/api/remote/internal/wire"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/engine/events"
	"github.com/keyactor/keyactor/messages"
)

const (
	// maxReplayedHalts is how many requests that halted earlier a watcher is told of.
	maxReplayedHalts = 100_000
	// maxHaltBacklog is how many bytes may wait to be sent before a watcher's next halt does.
	maxHaltBacklog = 8 << 20
)

// WatchHalts calls handle with the halts of the tracker that the process at the address serves,
// one at a time, until cancel is called or the runtime closes. It connects again after a failure, which it logs.
//
// Each connection begins with the requests that are halted then, up to 100,000. So no
// halt that still stands is missed, and handle may see one twice.
func WatchHalts(rt *api.Runtime, address, name string, handle func(*messages.Halted)) (cancel func(), err error) {
	h, err := hostOf(rt)
	if err = cmp.Or(err, link.CheckAddress(address), registry.CheckName(name)); err != nil {
		return nil, err
	}
	if handle == nil {
		return nil, engine.Invalid("handle is nil")
	}
	bus := &events.Bus{OnCrash: func(crash *messages.CrashError) { h.env.LogCrash("subscriber crashed", name, crash) }}
	unsubscribe := bus.Subscribe(func(event messages.Event) { handle(event.(*messages.Halted)) })
	watching, stop := context.WithCancel(h.env.Lifetime)
	h.later(func() {
		defer unsubscribe()
		var warnings throttle
		h.keepUp(watching, standingCall{
			address: address, request: wire.Packet{Op: wire.OpWatchHalts, Name: name},
			onEvent: func(p *wire.Packet) { bus.Publish(p.Halt(name)) },
			onEnd: func(err error) bool {
				if watching.Err() == nil && !h.env.Closing() && warnings.due(h) {
					h.warn("halts cannot be watched", name, address, err)
				}
				return true
			},
			due: func() bool { return false },
		})
	})
	return func() { stop(); unsubscribe() }, nil
}

// onWatchHalts subscribes before it lists, so that no halt falls between the two.
func (g *guest) onWatchHalts(watching context.Context, s *service, p *wire.Packet) {
	env := s.host.env
	announce := func(halt *messages.Halted) {
		for g.session.Queued() > maxHaltBacklog && env.Sleep(watching, 10*time.Millisecond) { // The wait is the body.
		}
		event := wire.HaltEvent(halt)
		event.Call = p.Call
		if err := sendPacket(g.session, event); err != nil {
			g.turnAway(p, err)
		}
	}
	unsubscribe := env.Events.Subscribe(func(event messages.Event) {
		if halt := event.(*messages.Halted); halt.Tracker == p.Name {
			announce(halt)
		}
	}, messages.KindHalted)
	stay := context.AfterFunc(s.host.running, func() { g.turnAway(p, api.ErrClosed) })
	context.AfterFunc(watching, func() { stay(); unsubscribe() })

	s.address.Serve(s.route, &messages.ListHalted{Limit: maxReplayedHalts}, nil, &registry.Caller{Waiting: watching, Deliver: func(reply any) {
		list, isTracker := reply.(*messages.HaltedList)
		if !isTracker {
			g.turnAway(p, engine.Invalid("the other process serves this name, and it is no tracker"))
			return
		}
		for _, r := range list.Requests {
			announce(&messages.Halted{
				ID: r.ID, Fingerprint: r.Fingerprint, ExpiresAt: r.ExpiresAt, Reason: r.Reason, Node: r.Node, Owner: r.Owner,
				Method: r.Method, Path: r.Path, Details: r.Details, StartedAt: r.StartedAt, Resumable: r.Resumable,
			})
		}
		if list.Err != nil {
			g.refuse(p, list.Err)
		}
	}})
}
