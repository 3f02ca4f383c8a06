package api

import (
	"cmp"
	"context"
	"maps"
	"reflect"
	"sync"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/codec"
)

func (c *Cache[K, V]) join(rt *Runtime, name string, given Peers, contract func() (*format.Contract, error)) (err error) {
	if given == nil {
		return nil
	}
	if c.places, err = codec.NewKeys[K](); err != nil {
		return err
	}
	if c.places.Custom() || comparesByAddress[K]() {
		return require(false, "with Peers, a key must be the same in each process, and %v has a pointer, an interface or a CacheKey method; use Memoize", reflect.TypeFor[K]())
	}
	c.indirect = true
	c.fleet, err = joinFleet(rt, given, contract, peers.Component{
		Name: name, Local: c.route,
		PlaceOf: func(message any) ([]byte, error) { return placeOf(c.places, message) },
		Drop: func(ctx context.Context, match func([]byte) bool) error {
			return dropPlaces(ctx, c.core, c.place, match)
		},
	})
	return err
}

// place returns nil for a key that cannot be encoded. Its message is then handled in this process.
func (c *Cache[K, V]) place(key K) []byte {
	place, _ := c.places.Append(nil, key)
	return place
}

// elsewhere reports whether a read of the key must go through the fleet.
func (c *Cache[K, V]) elsewhere(key K) bool { return c.fleet != nil && !c.fleet.Serves(c.place(key)) }

// getManyFromFleet asks all the owners at once.
func (c *Cache[K, V]) getManyFromFleet(ctx context.Context, keys []K, load func(context.Context, []K) (map[K]V, error)) (map[K]V, error) {
	byOwner := map[string][]any{}
	for _, key := range keys {
		owner := c.fleet.Owner(c.place(key))
		byOwner[owner] = append(byOwner[owner], key)
	}
	var mu sync.Mutex
	var first error
	var asking sync.WaitGroup
	values := make(map[K]V, len(keys))
	for _, owned := range byOwner {
		request := &peers.GetMany{Keys: owned, MaxAge: c.maxAge}
		if load != nil {
			request.Load = func(ctx context.Context, missing []any) *peers.Many { return manyOf(load(ctx, typedKeys[K](missing))) }
		}
		asking.Go(func() {
			many, err := askFleet[peers.Many](ctx, c.fleet, request)
			mu.Lock()
			defer mu.Unlock()
			first = cmp.Or(first, err)
			maps.Copy(values, mapOf[K, V](many))
		})
	}
	asking.Wait()
	return values, first
}

func (c *Cache[K, V]) onGetMany(request *peers.GetMany, sender registry.Sender) {
	var load func(context.Context, []K) (map[K]V, error)
	if request.Load != nil {
		load = func(ctx context.Context, missing []K) (map[K]V, error) {
			many := request.Load(ctx, untypedKeys(missing))
			return mapOf[K, V](many), many.Err
		}
	}
	reply := &peers.Many{}
	c.fleet.env.Go(func() error {
		reply = manyOf(c.getMany(sender.Context(), typedKeys[K](request.Keys), load, request.MaxAge))
		return reply.Err
	}, func(err error) {
		reply.Err = err
		sender.Reply(reply)
	})
}

// tellEntry answers a GetEntry. valueOf picks the user's value out of what the core holds.
func tellEntry[Key comparable, Held any](core *cache.Cache[Key, Held], key Key, source cache.Source, valueOf func(Held) any, sender registry.Sender) {
	sender.OnTimeout(core.Core.TellRead(sender.Context(), key, source, func(found cache.Found[Key], err error) bool {
		if err != nil {
			return sender.Reply(&peers.Entry{Err: err})
		}
		entry := core.EntryOf(found)
		return sender.Reply(&peers.Entry{Value: valueOf(entry.Value), History: entry.History})
	}))
}

func manyOf[K comparable, V any](values map[K]V, err error) *peers.Many {
	many := &peers.Many{Err: err}
	for key, value := range values {
		many.Keys, many.Values = append(many.Keys, key), append(many.Values, value)
	}
	return many
}

func mapOf[K comparable, V any](many *peers.Many) map[K]V {
	values := make(map[K]V, len(many.Keys))
	for i, key := range typedKeys[K](many.Keys) {
		values[key], _ = many.Values[i].(V)
	}
	return values
}

func typedKeys[K any](given []any) []K {
	keys := make([]K, len(given))
	for i, key := range given {
		keys[i], _ = key.(K)
	}
	return keys
}

func untypedKeys[K any](keys []K) []any {
	untyped := make([]any, len(keys))
	for i, key := range keys {
		untyped[i] = key
	}
	return untyped
}
