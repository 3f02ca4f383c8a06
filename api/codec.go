package api

import (
	"google.golang.org/protobuf/proto"

	"github.com/keyactor/keyactor/api/internal/format"
)

// Codec turns values into bytes for a store, and back. It must be safe for
// concurrent use. The default is a CBOR codec that brings a value back whole, or
// refuses it: at construction, if the type shows that something would be lost.
//
// The default keeps nil distinct from empty, and strings that are not UTF-8. It ignores struct
// tags. A time keeps its zone and loses its monotonic reading. A protobuf message's fields go
// by name. Two pointers to one object come back as two objects, and a mutex comes back
// unlocked. To read an interface, the program must have the type inside, and need not register
// it.
//
// It stores a struct with unexported fields in the first of these ways that applies:
//   - By its own Binary, Gob or Text marshaler pair. If such a type is renamed, its cached
//     entries are misses. Results are kept, unless its fields change too.
//   - By its own JSON pair, if that gives the value back equal. This is tried for a struct that
//     has no exported field, or a field that would be refused.
//   - Field by field.
//
// It refuses functions, channels, contexts, unsafe pointers, files, unique.Handle and dynamicpb
// messages. It refuses unexported fields beside a mutex or an atomic, as they may change while
// they are read. It refuses an error from errors.New, also a wrapped one, as errors.Is would
// not know its copy.
//
// With CBOR and JSON, a value may have 10,000 levels of structs, slices, arrays and maps, and
// 40,000 pointers and interfaces on the way down. A change of type is noticed with those two,
// and not with your own codec. A type that is defined from time.Duration counts as one only if
// its name ends in Duration.
type Codec[V any] interface {
	Marshal(value V) ([]byte, error)
	Unmarshal(data []byte) (V, error)
}

// JSONCodec returns a codec that uses encoding/json, and so keeps only what that keeps.
func JSONCodec[V any]() Codec[V] { return format.JSON[V]{} }

// ProtobufCodec returns a codec for a pointer to a generated message. A nil
// message comes back empty. Its fields may be renamed.
func ProtobufCodec[V proto.Message]() Codec[V] { return format.Protobuf[V]{} }
