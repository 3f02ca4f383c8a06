package payload

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/keyactor/keyactor/store"
)

// A note is a skippable frame before a body of zstd. So it is under the checksum,
// it goes when the value is replaced, and a reader that knows no notes passes over it.
const (
	noteMagic    = "\x50\x2a\x4d\x18"
	noteHeadSize = len(noteMagic) + 4
	// rawFrameMagic opens a frame of one segment, whose size takes one byte.
	rawFrameMagic    = "\x28\xb5\x2f\xfd\x20"
	rawFrameHeadSize = len(rawFrameMagic) + 4
)

// PackNoted is [Pack] with a note for [Note], unless that is empty or would take
// the result past the size that a store must hold.
func PackNoted(raw, note []byte) ([]byte, error) {
	if len(note) == 0 || len(raw) > store.MaxValueSize {
		return Pack(raw)
	}
	stored := slices.Grow(newHeader(raw), noteHeadSize+len(note)+rawFrameHeadSize+min(len(raw), minCompressedSize))
	stored[methodAt] = methodZstd
	stored = append(binary.LittleEndian.AppendUint32(append(stored, noteMagic...), uint32(len(note))), note...)
	if len(raw) < minCompressedSize {
		return withChecksum(append(appendRawFrameHead(stored, len(raw)), raw...)), nil
	}
	stored, err := compress(stored, raw)
	if err != nil || len(stored) > headerSize+store.MaxValueSize {
		return Pack(raw)
	}
	return withChecksum(stored), nil
}

// Note returns the note of a payload that [Unpack] accepts, or nil. It is part of stored.
func Note(stored []byte) []byte {
	if !hasHeader(stored) || stored[methodAt] != methodZstd {
		return nil
	}
	note, _ := cutNote(stored[headerSize:])
	return note
}

func cutNote(body []byte) (note, frame []byte) {
	if len(body) < noteHeadSize || !bytes.HasPrefix(body, []byte(noteMagic)) {
		return nil, body
	}
	size, rest := binary.LittleEndian.Uint32(body[len(noteMagic):]), body[noteHeadSize:]
	if uint64(size) > uint64(len(rest)) {
		return nil, body
	}
	return rest[:size:size], rest[size:]
}

// appendRawFrameHead spares a small value the compressor: its frame has one last block, which is not compressed.
func appendRawFrameHead(dst []byte, size int) []byte {
	block := size<<3 | 1
	return append(append(dst, rawFrameMagic...), byte(size), byte(block), byte(block>>8), 0)
}

// cutRawFrame returns the contents of a frame that begins as appendRawFrameHead has it.
func cutRawFrame(frame []byte, size int) (raw []byte, ok bool) {
	if size >= minCompressedSize {
		return nil, false
	}
	return bytes.CutPrefix(frame, appendRawFrameHead(make([]byte, 0, rawFrameHeadSize), size))
}
