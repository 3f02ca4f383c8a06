package api

import (
	"context"
	"fmt"
	"reflect"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/convert"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// Peers are the processes among which a cache, memo or paginator shares out its
// keys. Package remote's Fleet is the one implementation.
type Peers interface{ peers.Fleet }

// fleet is a component's place among its Peers. A call that this process cannot
// answer alone becomes a message, and takes the way that an actor's would.
type fleet struct {
	peers.Member
	env     *engine.Env
	address *registry.Address
}

// joinFleet returns nil without Peers. The component's functions are not called before it is registered.
func joinFleet(rt *Runtime, given Peers, contract func() (*format.Contract, error), component peers.Component) (_ *fleet, err error) {
	if given == nil {
		return nil, nil
	}
	if value := reflect.ValueOf(given); value.Kind() == reflect.Pointer && value.IsNil() {
		return nil, require(false, "Peers is a nil %T", given)
	}
	if component.Contract, err = contract(); err != nil {
		return nil, fmt.Errorf("with Peers, keys and values must travel: %w", err)
	}
	component.Registry = rt.registry()
	member, err := peers.Join(given, component)
	return &fleet{Member: member, env: rt.registry().Env()}, err
}

// askFleet sends the message, and waits for its reply. A write goes on if ctx ends.
func askFleet[Reply any](ctx context.Context, f *fleet, message any) (*Reply, error) {
	waiting, leave := context.WithCancel(ctx)
	defer leave()
	replies := make(chan any, 1)
	f.address.Serve(f.Route, message, nil, &registry.Caller{Waiting: waiting, Deliver: func(reply any) { replies <- reply }})
	select {
	case reply := <-replies:
		if typed, ok := reply.(*Reply); ok {
			return typed, registry.ErrorIn(reply)
		}
		return new(Reply), registry.ErrorIn(reply)
	case <-ctx.Done():
		return new(Reply), ctx.Err()
	}
}

func fleetValue[V any](ctx context.Context, f *fleet, message any) (V, error) {
	reply, err := askFleet[messages.Value](ctx, f, message)
	value, _ := reply.Value.(V)
	return value, err
}

func (f *fleet) remove(ctx context.Context, message any) (int, error) {
	reply, err := askFleet[messages.Invalidated](ctx, f, message)
	return reply.Count, err
}

// emptyOthers follows a removal by a function, which cannot travel. It accepts a nil fleet.
func (f *fleet) emptyOthers(ctx context.Context) error {
	if f == nil {
		return nil
	}
	select {
	case <-f.EmptyOthers():
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func fleetEntry[K, V any](ctx context.Context, f *fleet, key K, request *peers.GetEntry) (none Entry[K, V], _ error) {
	reply, err := askFleet[peers.Entry](ctx, f, request)
	if err != nil {
		return none, err
	}
	value, _ := reply.Value.(V)
	return entryWith(cache.Entry[int, int]{History: reply.History}, key, value), nil
}

// placeOf returns the encoded key of a message to a cache, a memo or a paginator.
func placeOf[K any](keys *codec.Keys[K], message any) ([]byte, error) {
	var given any
	switch m := message.(type) {
	case *messages.Get:
		given = m.Key
	case *messages.Compute:
		given = m.Key
	case *messages.Put:
		given = m.Key
	case *messages.Page:
		given = m.Filter
	case *peers.GetEntry:
		given = m.Key
	case *peers.GetMany:
		given = m.Keys[0]
	default:
		return nil, ErrInvalid
	}
	key, err := convert.Field[K]("Key", given)
	if err != nil {
		return nil, err
	}
	return keys.Append(nil, key)
}

// dropPlaces removes this process's entries whose places match, or all if match is nil.
func dropPlaces[Key comparable, Held any](ctx context.Context, core *cache.Cache[Key, Held], place func(Key) []byte, match func([]byte) bool) (err error) {
	if match == nil {
		_, err = core.Core.Clear(ctx)
	} else {
		_, err = core.InvalidateFunc(ctx, func(e cache.Entry[Key, Held]) bool { return match(place(e.Key)) })
	}
	return err
}
