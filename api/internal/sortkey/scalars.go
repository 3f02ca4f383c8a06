package sortkey

import (
	"encoding/binary"
	"math"
	"math/bits"
	"reflect"
	"time"
)

// A text ends with textEnd. Within it, that byte and textEscape are each
// written as textEscape and the byte plus one.
const (
	textEnd    = 0x00
	textEscape = 0x01
)

func appendInt(key []byte, n int64) []byte {
	if n >= 0 {
		return appendUint(key, uint64(n))
	}
	length := byteLength(uint64(^n))
	return appendLowBytes(append(key, tagMinusOne-length), uint64(n), length)
}

func appendUint(key []byte, n uint64) []byte {
	length := byteLength(n)
	return appendLowBytes(append(key, tagZero+length), n, length)
}

func byteLength(n uint64) byte { return byte((bits.Len64(n) + 7) / 8) }

func appendLowBytes(key []byte, n uint64, length byte) []byte {
	var all [8]byte
	binary.BigEndian.PutUint64(all[:], n)
	return append(key, all[8-length:]...)
}

// appendFloat orders as cmp.Compare does: NaN first, and both zeros equal.
func appendFloat(key []byte, f float64) []byte {
	var ordered uint64
	switch {
	case math.IsNaN(f):
	case f < 0:
		ordered = ^math.Float64bits(f)
	default:
		ordered = math.Float64bits(f) | 1<<63
	}
	return binary.BigEndian.AppendUint64(append(key, tagFloat), ordered)
}

// appendTime does not use UnixNano, which overflows outside the years 1678 to 2262.
func appendTime(key []byte, t time.Time) []byte {
	return appendUint(appendInt(append(key, tagTime), t.Unix()), uint64(t.Nanosecond()))
}

// appendText stops where the key is sure to be refused for its length.
func appendText[Text string | []byte](key []byte, text Text, t *tally) []byte {
	t.text += len(text)
	key = append(key, tagText)
	for i := range min(len(text), MaxText) {
		key = appendTextByte(key, text[i])
	}
	return append(key, textEnd)
}

func appendArray(key []byte, array reflect.Value, t *tally) []byte {
	t.text += array.Len()
	key = append(key, tagText)
	for i := range min(array.Len(), MaxText) {
		key = appendTextByte(key, byte(array.Index(i).Uint()))
	}
	return append(key, textEnd)
}

func appendTextByte(key []byte, b byte) []byte {
	if b <= textEscape {
		return append(key, textEscape, b+1)
	}
	return append(key, b)
}

// flip reverses the order of what was appended from start on. That works because
// no encoding is the beginning of another.
func flip(key []byte, start int) []byte {
	for i := start; i < len(key); i++ {
		key[i] = ^key[i]
	}
	return key
}
