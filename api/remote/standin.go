package remote

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/api/remote/internal/link"
	"github.com/keyactor/keyactor/api/remote/internal/wire"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// Options configures a stand-in. The zero value works.
type Options[V any] struct {
	// Codec must be the one that the served cache, memo or tracker has. Paginators
	// and actors take none. Default CBOR.
	Codec api.Codec[V]
}

// Cache returns a stand-in for the cache that the process at the address serves. The address
// is the host:port of its remoting. A stand-in connects when it is first used, and again after
// a failure. It lasts until the runtime closes, so make it once.
//
// The function of a [messages.Compute] runs in this process, when its turn has come.
func Cache[K comparable, V any](rt *api.Runtime, address, name string, options Options[V]) (*actor.PID, error) {
	return Memo[K](rt, address, name, options)
}

// Memo is [Cache] for a memo, whose argument need not be comparable.
func Memo[A, V any](rt *api.Runtime, address, name string, options Options[V]) (*actor.PID, error) {
	return newStandIn(rt, address, name, format.CacheContract[A](options.Codec), nil)
}

// Tracker is [Cache] for a tracker.
//
// The function of a [messages.Do] runs in this process, and cannot have steps. The Owner
// of a [messages.Track] is an actor of this process. The request halts if that work or
// owner crashes, or if this process is killed, frozen or cut off for five seconds.
func Tracker[V any](rt *api.Runtime, address, name string, options Options[V]) (*actor.PID, error) {
	return newStandIn(rt, address, name, format.TrackerContract(options.Codec), nil)
}

// Paginator is [Cache] for a paginator of rows T.
func Paginator[F, T any](rt *api.Runtime, address, name string, options Options[T]) (*actor.PID, error) {
	return newStandIn(rt, address, name, format.PaginatorContract[F, T](), options.withoutCodec("a paginator takes"))
}

// Actors is [Cache] for your own actors, which take messages M and reply with an R.
func Actors[K comparable, M, R any](rt *api.Runtime, address, name string, options Options[R]) (*actor.PID, error) {
	return newStandIn(rt, address, name, format.ActorsContract[K, M, R](), options.withoutCodec("actors take"))
}

func (o Options[V]) withoutCodec(subject string) error {
	if o.Codec != nil {
		return engine.Invalid("%s no Codec", subject)
	}
	return nil
}

// standIn passes messages on to one component in another process.
type standIn struct {
	host          *host
	address, name string
	contract      *format.Contract
}

func newStandIn(rt *api.Runtime, address, name string, contractOf func() (*format.Contract, error), invalid error) (pid *actor.PID, err error) {
	contract, unfit := contractOf()
	h, err := hostOf(rt)
	if err = cmp.Or(err, link.CheckAddress(address), invalid, unfit); err == nil {
		pid, err = h.registry.StandIn(name, (&standIn{h, address, name, contract}).route)
	}
	if err != nil {
		return nil, fmt.Errorf("stand-in for %.80q: %w", name, err)
	}
	return pid, nil
}

func (s *standIn) route(message any, sender registry.Sender) bool {
	token := tokenIn(message)
	c, err := newCall(s.name, s.contract, message, sender)
	if errors.Is(err, wire.ErrUnknown) {
		return false
	}
	// A claim's holder is heard while the runtime waits to close: it knows the truth.
	if err == nil && token == "" && s.host.env.Closing() && (s.contract.Key.Encode == nil || s.host.env.CachesClosed()) {
		err = api.ErrClosed
	}
	if err != nil {
		sender.Reply(registry.Refusal(message, err))
		return true
	}
	c.done = func(reply any, refused error) { sender.Reply(replyOr(message, reply, refused)) }
	switch track, isTrack := message.(*messages.Track); {
	case isTrack:
		s.track(track, c, sender)
	case token != "":
		s.settle(token, c)
	case registry.IsWrite(message):
		s.host.send(s.address, c)
	default:
		sender.OnTimeout(s.host.send(s.address, c))
	}
	return true
}

func replyOr(message, reply any, refused error) any {
	if refused != nil {
		return registry.Refusal(message, refused)
	}
	return reply
}
