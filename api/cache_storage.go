package api

import (
	"cmp"
	"fmt"
	"reflect"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/hub"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/store"
)

// attach connects a cache or a memo to its store. The version that it returns
// stands for the user's, and for the shapes of the key and the value.
func (o *CacheOptions[K, V]) attach(rt *Runtime, part *hub.Part, keys *codec.Keys[K]) (values format[V], version string, err error) {
	if values, err = formatOf(o.Codec); err != nil {
		return values, "", err
	}
	version = o.Version + "/" + keys.Signature() + "/" + values.signature
	return values, version, rt.hub().Attach(part, o.Store, cmp.Or(o.Lease, defaultCacheLease))
}

// cacheStorage returns nil without a store.
func cacheStorage[K comparable, V any](rt *Runtime, part *hub.Part, o *CacheOptions[K, V]) (*spec.Storage[K, V], error) {
	if o.Store == nil {
		return nil, nil
	}
	keys, err := codec.NewKeys[K]()
	if err != nil {
		return nil, fmt.Errorf("a Store needs keys that can be written down, and %v is not one: %w", reflect.TypeFor[K](), err)
	}
	values, version, err := o.attach(rt, part, keys)
	if err != nil {
		return nil, err
	}
	return &spec.Storage[K, V]{
		Table: part.Table, Codec: values.name, Version: version,
		EncodeKey: func(key K) ([]byte, error) { return keys.Append(nil, key) },
		DecodeKey: keys.Decode,
		ExactKeys: !keys.Custom() && !comparesByAddress[K](),
		Encode: func(value V) (_, data []byte, err error) {
			data, err = values.Marshal(value)
			return nil, data, err
		},
		Decode: func(_ *store.Record, data []byte) (V, error) { return values.Unmarshal(data) },
	}, nil
}

// memoStorage returns nil without a store.
func memoStorage[A, V any](rt *Runtime, part *hub.Part, o *CacheOptions[A, V], keys *codec.Keys[A]) (*spec.Storage[string, result[A, V]], error) {
	if o.Store == nil {
		return nil, nil
	}
	values, version, err := o.attach(rt, part, keys)
	if err != nil {
		return nil, err
	}
	return &spec.Storage[string, result[A, V]]{
		Table: part.Table, Codec: values.name, Version: version,
		EncodeKey: func(key string) ([]byte, error) { return []byte(key), nil },
		DecodeKey: func(key []byte) (string, error) { return string(key), nil },
		ExactKeys: true,
		Encode: func(r result[A, V]) (args, data []byte, err error) {
			data, err = values.Marshal(r.value)
			return keys.Args(r.argument), data, err
		},
		Decode: func(stored *store.Record, data []byte) (r result[A, V], err error) {
			args := stored.Args
			if len(args) == 0 {
				args = stored.Key
			}
			// The value is good without its argument, which only describes it.
			r.argument, _ = keys.Decode(args)
			r.value, err = values.Unmarshal(data)
			return r, err
		},
	}, nil
}
