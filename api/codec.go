package api

import (
	"bytes"
	"encoding/json"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/keyactor/keyactor/internal/codec"
)

// Codec turns values into bytes for a store, and back. It must be safe for
// concurrent use. The default is a CBOR codec that brings a value back whole, or
// refuses it: at construction, if the type shows that something would be lost.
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

func (jsonCodec[V]) Marshal(value V) ([]byte, error) {
	text, err := json.Marshal(value)
	// encoding/json writes any depth, and reads no more than the default codec does.
	if bytes.Count(text, []byte("["))+bytes.Count(text, []byte("{")) > codec.MaxDepth && !json.Valid(text) {
		return nil, fmt.Errorf("%w: the value is nested more than %d levels deep", ErrInvalid, codec.MaxDepth)
	}
	return text, err
}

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
