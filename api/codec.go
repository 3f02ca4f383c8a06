package api

import (
	"encoding/json"
	"fmt"
	"reflect"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/keyactor/keyactor/internal/codec"
)

// Codec turns values into bytes for a store, and back. It must be safe for
// concurrent use. The default is a CBOR codec that refuses, at construction, a
// type of which it would lose anything.
type Codec[V any] interface {
	Marshal(value V) ([]byte, error)
	Unmarshal(data []byte) (V, error)
}

// JSONCodec returns a codec that uses encoding/json, and so keeps only what that keeps.
func JSONCodec[V any]() Codec[V] { return jsonCodec[V]{} }

// ProtobufCodec returns a codec for a pointer to a generated message. A nil
// message comes back empty.
func ProtobufCodec[V proto.Message]() Codec[V] { return protobufCodec[V]{} }

type jsonCodec[V any] struct{}

func (jsonCodec[V]) Marshal(value V) ([]byte, error) { return json.Marshal(value) }

func (jsonCodec[V]) Unmarshal(data []byte) (value V, err error) {
	err = json.Unmarshal(data, &value)
	return value, err
}

type protobufCodec[V proto.Message] struct{}

func (protobufCodec[V]) Marshal(value V) ([]byte, error) { return proto.Marshal(value) }

func (c protobufCodec[V]) Unmarshal(data []byte) (V, error) { return c.read(proto.Unmarshal, data) }

func (c protobufCodec[V]) fromJSON(text []byte) (V, error) { return c.read(protojson.Unmarshal, text) }

func (protobufCodec[V]) read(unmarshal func([]byte, proto.Message) error, data []byte) (value V, err error) {
	value = value.ProtoReflect().Type().New().Interface().(V)
	return value, unmarshal(data, value)
}

// protobufReader is a protobufCodec, which code that has no bound on V cannot name.
type protobufReader[V any] interface{ fromJSON([]byte) (V, error) }

// format is a codec with what a store records of it.
type format[V any] struct {
	Codec[V]
	name string
	// signature changes with the shape of V.
	signature string
}

func formatOf[V any](chosen Codec[V]) (format[V], error) {
	switch chosen.(type) {
	case nil:
		values, err := codec.NewValues[V]()
		if err != nil {
			return format[V]{}, err
		}
		return format[V]{values, "cbor", values.Signature()}, nil
	case jsonCodec[V]:
		return format[V]{chosen, "json", shapeOf[V]()}, nil
	case protobufReader[V]:
		// Protobuf has its own rules for fields that come and go.
		var message V
		if any(message) == nil {
			return format[V]{}, fmt.Errorf("%w: Codec: ProtobufCodec needs a message type, not the interface %v", ErrInvalid, reflect.TypeFor[V]())
		}
		return format[V]{chosen, "protobuf", reflect.TypeFor[V]().String()}, nil
	}
	return format[V]{chosen, "custom", shapeOf[V]()}, nil
}

// shapeOf describes as much of V as can be seen.
func shapeOf[V any]() string {
	if values, err := codec.NewValues[V](); err == nil {
		return values.Signature()
	}
	if keys, err := codec.NewKeys[V](); err == nil {
		return keys.Signature()
	}
	return reflect.TypeFor[V]().String()
}

// fromJSON reads a value that an operator has typed, as the keyactor command would.
func fromJSON[V any](chosen Codec[V], text []byte) (value V, err error) {
	if reader, ok := chosen.(protobufReader[V]); ok {
		return reader.fromJSON(text)
	}
	values, unfit := codec.NewValues[V]()
	if chosen != nil || unfit != nil {
		return jsonCodec[V]{}.Unmarshal(text)
	}
	data, err := codec.FromJSON(text)
	if err != nil {
		return value, err
	}
	return values.Unmarshal(data)
}
