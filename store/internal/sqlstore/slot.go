package sqlstore

import (
	"crypto/sha256"

	"github.com/keyactor/keyactor/internal/payload"
)

// longestPlainKey is the longest key that is its own slot. Such keys keep their
// order, so IDs that grow with time touch few pages of the index.
const longestPlainKey = 64

// slotOf returns the short, unique stand-in for a key that indexes hold.
func slotOf(key []byte) []byte {
	if len(key) <= longestPlainKey {
		return append([]byte{}, key...)
	}
	// One byte longer than any plain slot, so that the two kinds never meet.
	sum := sha256.Sum256(key)
	slot := append(make([]byte, 0, longestPlainKey+1), key[:longestPlainKey+1-len(sum)]...)
	return append(slot, sum[:]...)
}

// LongKey returns the key's column, which is nil if the slot holds the key.
func (r *Row) LongKey() []byte {
	switch {
	case r.packedKey != nil:
		return r.packedKey
	case len(r.Key) <= longestPlainKey:
		return nil
	}
	return r.Key
}

// packKey returns a large key's column, or nil if that would be no shorter than the key.
// It begins with another byte than the slot does, which no plain key can.
func packKey(key []byte) []byte {
	if len(key) < payload.PackedKeySize {
		return nil
	}
	packed, err := payload.Pack(key)
	if err != nil || len(packed) >= len(key)-1 {
		return nil
	}
	return append([]byte{^key[0]}, packed...)
}

// plainKey returns the key of a row that was read with its column in Key. A damaged one stays as it is.
func (r *Row) plainKey() []byte {
	if len(r.Slot) > longestPlainKey && len(r.Key) > 0 && r.Key[0] != r.Slot[0] {
		if key, err := payload.Unpack(r.Key[1:]); err == nil {
			return key
		}
	}
	return r.Key
}
