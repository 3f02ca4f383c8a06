package codec

import (
	"bytes"
	"crypto/sha256"

	"github.com/keyactor/keyactor/internal/payload"
)

// appendDigest appends the key of an argument that is too large to be its own key.
func appendDigest(dst, encoded []byte) []byte {
	sum := sha256.Sum256(encoded)
	return append(appendHead(appendHead(dst, majorTag, tagDigest), majorBytes, sha256.Size), sum[:]...)
}

// packArgs returns an argument's item, or a shorter one that holds it compressed.
func packArgs(item []byte) []byte {
	if len(item) < payload.PackedKeySize {
		return item
	}
	packed, err := payload.Pack(item)
	if err != nil || len(packed) > len(item) {
		return item
	}
	return append(appendHead(appendHead(nil, majorTag, tagPacked), majorBytes, uint64(len(packed))), packed...)
}

// newItemDecoder is newDecoder, for an item that may be the result of packArgs.
func newItemDecoder(data []byte) (*decoder, error) {
	d, err := newDecoder(data)
	if err != nil || !d.skipTag(tagPacked) {
		return d, err
	}
	if data, err = d.bytes(); err == nil {
		data, err = payload.Unpack(data)
	}
	if err != nil {
		return nil, err
	}
	return newDecoder(data)
}

// MayBePacked reports whether a stored key or argument may be compressed or digested.
// The first release of keyactor cannot read such a one.
func MayBePacked(item []byte) bool {
	return len(item) >= payload.PackedKeySize || bytes.HasPrefix(item, appendHead(nil, majorTag, tagPacked)) || bytes.Contains(item, []byte(digestMark))
}
