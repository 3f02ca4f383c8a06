package sqlstore

import "crypto/sha256"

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

// LongKey returns the key if the slot does not hold it, and otherwise nil.
func (r *Row) LongKey() []byte {
	if len(r.Key) <= longestPlainKey {
		return nil
	}
	return r.Key
}
