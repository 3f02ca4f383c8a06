package api

import (
	"fmt"
	"reflect"
	"time"

	"github.com/keyactor/keyactor/actors/custom"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/store"
)

// maxActorKeySize leaves room for an ID, with which the key names a remembered reply.
const maxActorKeySize = store.MaxKeySize - 2*request.MaxIDSize

// copying returns how a turn gets its copy of a state in memory: by a function, or else by an encoding.
func (o *ActorOptions[K, S]) copying() (func(S) S, custom.Encoding[S], error) {
	if o.Clone != nil {
		return o.Clone, custom.Encoding[S]{}, nil
	}
	if copiesByAssignment(reflect.TypeFor[S]()) {
		return func(state S) S { return state }, custom.Encoding[S]{}, nil
	}
	states, err := format.Of(o.Codec)
	if err != nil {
		err = fmt.Errorf("each turn needs a copy of the state, so set Clone or Codec: %w", err)
	}
	return nil, encodingOf(states, nil), err
}

// copiesByAssignment reports whether a change to a copy of a value can never reach the
// original. Channels and functions are handles, which no other way would copy either.
func copiesByAssignment(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Pointer, reflect.UnsafePointer, reflect.Map, reflect.Slice, reflect.Interface:
		return t == reflect.TypeFor[*time.Location]()
	case reflect.Array:
		return copiesByAssignment(t.Elem())
	case reflect.Struct:
		for field := range t.Fields() {
			if !copiesByAssignment(field.Type) {
				return false
			}
		}
	}
	return true
}

// encodingOf is for memory if the table is nil. For a store it adds a checksum, and a note of the type.
func encodingOf[V any](f format.Format[V], table *storeclient.Table) custom.Encoding[V] {
	if table == nil {
		return custom.Encoding[V]{
			Encode: func(value V) (string, error) {
				data, err := f.Marshal(value)
				return string(data), err
			},
			Decode: func(data string) (V, error) { return f.Unmarshal([]byte(data)) },
		}
	}
	return custom.Encoding[V]{
		Encode: func(value V) (string, error) {
			data, note, err := f.EncodeResult(value)
			if err == nil {
				data, err = payload.PackNoted(data, note)
			}
			return string(data), err
		},
		Decode: func(stored string) (value V, err error) {
			packed := []byte(stored)
			data, err := payload.Unpack(packed)
			if err == nil {
				value, err = f.DecodeResult(data, payload.Note(packed))
			}
			if err != nil {
				err = table.Failed(storeclient.OpDecode, err)
			}
			return value, err
		},
	}
}

func repliesEncoding[R any](table *storeclient.Table) (custom.Encoding[R], error) {
	replies, err := format.Of[R](nil)
	if err != nil {
		err = fmt.Errorf("AskOnce keeps replies with the default codec: %w", err)
	}
	return encodingOf(replies, table), err
}

// keysEncoding refuses a K of which two values could share a record, or one value have two.
func keysEncoding[K comparable]() (custom.Encoding[K], error) {
	keys, err := codec.NewKeys[K]()
	if err == nil {
		err = require(!keys.Custom() && !comparesByAddress[K](), "it holds a pointer or an interface, or has a CacheKey method")
	}
	if err != nil {
		return custom.Encoding[K]{}, fmt.Errorf("a Store needs keys that can be written down, and %v is not one: %w", reflect.TypeFor[K](), err)
	}
	return custom.Encoding[K]{
		Encode: func(key K) (string, error) {
			data, err := keys.Undigested(key)
			if len(data) > maxActorKeySize {
				err = require(false, "the key has %d bytes; the limit is %d", len(data), maxActorKeySize)
			}
			return string(data), err
		},
		Decode: func(data string) (K, error) { return keys.Decode([]byte(data)) },
	}, nil
}
