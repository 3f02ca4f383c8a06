package payload

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// A payload is a header and a body. The header's numbers are big-endian.
const (
	versionAt  = 0 // 1 byte
	methodAt   = 1 // 1 byte
	rawSizeAt  = 2 // 4 bytes
	checksumAt = 6 // 4 bytes: CRC-32C of all other bytes
	headerSize = 10

	version = 1

	methodPlain = 0
	methodZstd  = 1
)

var (
	// ErrDamaged means that stored bytes are not what Pack returned.
	ErrDamaged = errors.New("the stored value is damaged")
	// ErrNewerFormat means that stored bytes are in a format that this version does not know.
	ErrNewerFormat = errors.New("the stored value needs a newer version of keyactor")
)

// PackedKeySize is where keys and arguments begin to be compressed. Smaller ones save
// little, and stay readable to a version of keyactor that compresses none.
const PackedKeySize = 4 << 10

// Pack returns raw as it is to be stored, which is at most 10 bytes longer. Past
// [store.MaxValueSize] it fails with [messages.ErrInvalid].
func Pack(raw []byte) ([]byte, error) { return PackFrom(raw, minCompressedSize) }

// PackFrom is [Pack] that compresses only from the given size.
func PackFrom(raw []byte, compressedSize int) ([]byte, error) {
	if len(raw) > store.MaxValueSize {
		return nil, fmt.Errorf("%w: the value has %d bytes, and the limit is %d", messages.ErrInvalid, len(raw), store.MaxValueSize)
	}
	header := newHeader(raw)
	var stored []byte
	if len(raw) >= compressedSize {
		var err error
		if stored, err = compress(header, raw); err != nil {
			return nil, fmt.Errorf("compress the value: %w", err)
		}
		stored[methodAt] = methodZstd
	}
	// A saving of less than a sixteenth is not worth the time on each read.
	if stored == nil || len(stored)-headerSize > len(raw)-len(raw)/16 {
		stored = append(header, raw...)
		stored[methodAt] = methodPlain
	}
	return withChecksum(stored), nil
}

func newHeader(raw []byte) []byte {
	header := make([]byte, headerSize)
	header[versionAt] = version
	binary.BigEndian.PutUint32(header[rawSizeAt:], uint32(len(raw)))
	return header
}

func withChecksum(stored []byte) []byte {
	binary.BigEndian.PutUint32(stored[checksumAt:], checksum(stored))
	return stored
}

// Unpack returns what was given to Pack, in memory of its own. An error wraps
// [ErrDamaged] or [ErrNewerFormat].
func Unpack(stored []byte) ([]byte, error) {
	if len(stored) > 0 && stored[versionAt] > version {
		return nil, fmt.Errorf("%w: its format is %d, and this version reads %d", ErrNewerFormat, stored[versionAt], version)
	}
	if !hasHeader(stored) {
		return nil, fmt.Errorf("%w: it has no header", ErrDamaged)
	}
	if binary.BigEndian.Uint32(stored[checksumAt:]) != checksum(stored) {
		return nil, fmt.Errorf("%w: its checksum does not match", ErrDamaged)
	}
	size := RawSize(stored)
	if size > store.MaxValueSize {
		return nil, fmt.Errorf("%w: it claims %d bytes, and the limit is %d", ErrDamaged, size, store.MaxValueSize)
	}
	raw, err := expand(stored[methodAt], stored[headerSize:], int(size))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if len(raw) != int(size) {
		return nil, fmt.Errorf("%w: it has %d bytes in place of %d", ErrDamaged, len(raw), size)
	}
	return raw, nil
}

func expand(method byte, body []byte, size int) ([]byte, error) {
	switch method {
	case methodPlain:
		return bytes.Clone(body), nil
	case methodZstd:
		_, frame := cutNote(body)
		if raw, ok := cutRawFrame(frame, size); ok {
			return bytes.Clone(raw), nil
		}
		return decompress(frame, size)
	}
	return nil, fmt.Errorf("compression method %d is unknown", method)
}

// RawSize returns the size before packing as the header states it, unchecked, or
// zero if there is no header that this version can read.
func RawSize(stored []byte) int64 {
	if !hasHeader(stored) {
		return 0
	}
	return int64(binary.BigEndian.Uint32(stored[rawSizeAt:]))
}

func hasHeader(stored []byte) bool { return len(stored) >= headerSize && stored[versionAt] == version }

func checksum(stored []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli) // made once, by crc32
	return crc32.Update(crc32.Checksum(stored[:checksumAt], table), table, stored[headerSize:])
}
