package format

import (
	"bytes"
	"encoding/json"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/messages"
)

// Codec is api.Codec.
type Codec[V any] interface {
	Marshal(value V) ([]byte, error)
	Unmarshal(data []byte) (V, error)
}

// JSON is the codec of encoding/json.
type JSON[V any] struct{}

// Marshal implements [Codec].
func (JSON[V]) Marshal(value V) ([]byte, error) {
	text, err := json.Marshal(value)
	// encoding/json writes any depth, and reads no more than the default codec does.
	if bytes.Count(text, []byte("["))+bytes.Count(text, []byte("{")) > codec.MaxDepth && !json.Valid(text) {
		return nil, fmt.Errorf("%w: the value is nested more than %d levels deep", messages.ErrInvalid, codec.MaxDepth)
	}
	return text, err
}

// Unmarshal implements [Codec].
func (JSON[V]) Unmarshal(data []byte) (value V, err error) {
	err = json.Unmarshal(data, &value)
	return value, err
}

// Protobuf is the codec of a generated message.
type Protobuf[V proto.Message] struct{}

// Marshal implements [Codec].
func (Protobuf[V]) Marshal(value V) ([]byte, error) { return proto.Marshal(value) }

// Unmarshal implements [Codec].
func (c Protobuf[V]) Unmarshal(data []byte) (V, error) { return c.read(proto.Unmarshal, data) }

func (c Protobuf[V]) fromJSON(text []byte) (V, error) { return c.read(protojson.Unmarshal, text) }

func (Protobuf[V]) read(unmarshal func([]byte, proto.Message) error, data []byte) (value V, err error) {
	value = value.ProtoReflect().Type().New().Interface().(V)
	return value, unmarshal(data, value)
}

// protobufReader is a Protobuf, which code that has no bound on V cannot name.
type protobufReader[V any] interface{ fromJSON([]byte) (V, error) }

// FromJSON reads a value that an operator has typed, as the keyactor command would.
func FromJSON[V any](chosen Codec[V], text []byte) (value V, err error) {
	if reader, ok := chosen.(protobufReader[V]); ok {
		return reader.fromJSON(text)
	}
	values, unfit := codec.NewValues[V]()
	if chosen != nil || unfit != nil {
		return JSON[V]{}.Unmarshal(text)
	}
	data, err := codec.FromJSON(text)
	if err != nil {
		return value, err
	}
	return values.Unmarshal(data)
}
