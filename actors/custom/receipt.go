package custom

import (
	"crypto/sha256"
	"encoding/binary"
	"reflect"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/internal/codec"
)

// receipt is the reply to a message that was asked once. Stores hold it, under its fields' names.
type receipt struct {
	ID    []byte
	Asked fingerprint
	Reply []byte
	// Until is when it may be forgotten: on the runtime's clock in memory, and in
	// nanoseconds since 1970 on the store's.
	Until int64
}

// fingerprint stands for a message. It is zero for one that cannot be written down.
type fingerprint struct {
	// Shape hashes the fields of the message's type. Type hashes its name, if there can be several.
	Type, Shape uint32
	Content     uint64
}

// contradicts reports whether two messages are known to differ. A deploy that adds a
// field changes a message's bytes, and must not turn its retry into another message.
func (f fingerprint) contradicts(other fingerprint) bool {
	if f == (fingerprint{}) || other == (fingerprint{}) {
		return false
	}
	return f.Type != other.Type || f.Shape == other.Shape && f.Content != other.Content
}

type fingerprints[M any] struct {
	// keys is nil if no M can be written down.
	keys   *codec.Keys[M]
	byType *xsync.Map[reflect.Type, fingerprint]
}

func newFingerprints[M any]() fingerprints[M] {
	keys, _ := codec.NewKeys[M]()
	return fingerprints[M]{keys, xsync.NewMap[reflect.Type, fingerprint]()}
}

func (p fingerprints[M]) of(message M) fingerprint {
	t := reflect.TypeOf(message)
	if p.keys == nil || t == nil {
		return fingerprint{}
	}
	var buffer [128]byte
	content, err := p.keys.Append(buffer[:0], message)
	if err != nil {
		return fingerprint{}
	}
	f, _ := p.byType.LoadOrCompute(t, func() (fingerprint, bool) {
		f := fingerprint{Shape: uint32(hash([]byte(codec.Signature(t))))}
		if t != reflect.TypeFor[M]() {
			f.Type = uint32(hash([]byte(t.String())))
		}
		return f, false
	})
	f.Content = hash(content)
	return f
}

func hash(data []byte) uint64 {
	sum := sha256.Sum256(data)
	return binary.BigEndian.Uint64(sum[:])
}
