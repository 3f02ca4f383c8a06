package api

import (
	"cmp"
	"fmt"
	"reflect"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/store"
)

// attach connects a cache or a memo to its store. The version that it returns
// stands for the user's, and for the shapes of the key and the value.
func (o *CacheOptions[K, V]) attach(rt *Runtime, component *registry.Component, keys *codec.Keys[K]) (values format.Entries[V], version string, err error) {
	chosen, err := format.Of(o.Codec)
	if err != nil {
		return values, "", err
	}
	values = chosen.ForEntries(keys.Outline())
	version = o.Version + "/" + keys.Signature() + "/" + values.Signature
	return values, version, rt.registry().Attach(component, o.Store, cmp.Or(o.Lease, defaultCacheLease))
}

// cacheStorage returns nil without a store.
func cacheStorage[K comparable, V any](rt *Runtime, component *registry.Component, o *CacheOptions[K, V]) (*cache.Storage[K, V], error) {
	if o.Store == nil {
		return nil, nil
	}
	keys, err := codec.NewKeys[K]()
	if err != nil {
		return nil, fmt.Errorf("a Store needs keys that can be written down, and %v is not one: %w", reflect.TypeFor[K](), err)
	}
	values, version, err := o.attach(rt, component, keys)
	if err != nil {
		return nil, err
	}
	return &cache.Storage[K, V]{
		Rows: cache.Rows[K]{
			Table: component.Table, Codec: values.Name, Version: version, UserVersion: o.Version, Note: values.Note,
			EncodeKey: keys.Undigested,
			DecodeKey: keys.Decode,
			ExactKeys: !keys.Custom() && !comparesByAddress[K](),
		},
		Encode: func(value V) (_, data []byte, err error) {
			data, err = values.Marshal(value)
			return nil, data, err
		},
		Decode: func(stored *store.Record, data []byte) (V, error) {
			return values.DecodeEntry(data, payload.Note(stored.Value))
		},
	}, nil
}

// memoStorage returns nil without a store.
func memoStorage[A, V any](rt *Runtime, component *registry.Component, o *CacheOptions[A, V], keys *codec.Keys[A]) (*cache.Storage[string, result[A, V]], error) {
	if o.Store == nil {
		return nil, nil
	}
	values, version, err := o.attach(rt, component, keys)
	if err != nil {
		return nil, err
	}
	return &cache.Storage[string, result[A, V]]{
		Rows: cache.Rows[string]{
			Table: component.Table, Codec: values.Name, Version: version, UserVersion: o.Version, Note: values.Note,
			EncodeKey: func(key string) ([]byte, error) { return []byte(key), nil },
			DecodeKey: func(key []byte) (string, error) { return string(key), nil },
			ExactKeys: true,
		},
		Encode: func(r result[A, V]) (args, data []byte, err error) {
			data, err = values.Marshal(r.value)
			return keys.Args(r.argument), data, err
		},
		Decode: func(stored *store.Record, data []byte) (r result[A, V], err error) {
			args := stored.Args
			if len(args) == 0 {
				args = stored.Key
			}
			// The value is good without its argument, and Memo.asKeyed notices that it is missing.
			r.argument, _ = keys.Decode(args)
			r.value, err = values.DecodeEntry(data, payload.Note(stored.Value))
			return r, err
		},
	}, nil
}
