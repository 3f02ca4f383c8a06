package api

import (
	"google.golang.org/protobuf/proto"

	"github.com/keyactor/keyactor/api/internal/format"
)

// Codec turns values into bytes for a store, and back. It must be safe for
// concurrent use. The default is a CBOR codec that brings a value back whole, or
// refuses it: at construction, if the type shows that something would be lost.
type Codec[V any] interface {
	Marshal(value V) ([]byte, error)
	Unmarshal(data []byte) (V, error)
}

// JSONCodec returns a codec that uses encoding/json, and so keeps only what that keeps.
func JSONCodec[V any]() Codec[V] { return format.JSON[V]{} }

// ProtobufCodec returns a codec for a pointer to a generated message. A nil
// message comes back empty.
func ProtobufCodec[V proto.Message]() Codec[V] { return format.Protobuf[V]{} }
