package sortkey

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"reflect"
	"time"
)

// MaxSize bounds an encoded key, so that its cursor fits in a URL.
const MaxSize = 4096

// maxPointers ends the walk of a pointer type that is defined by itself.
const maxPointers = 8

// A part begins with its tag. A descending part has all its bits flipped, so
// with no tag 0x00 or 0xff, no part of either direction begins with those.
const (
	tagNil   = 0x01
	tagFalse = 0x02
	tagTrue  = 0x03
	// An integer's tag is tagZero plus its length, or tagMinusOne minus it.
	tagMinusOne = 0x1f
	tagZero     = 0x20
	tagFloat    = 0x30
	tagTime     = 0x31
	tagText     = 0x32
)

// A text ends with textEnd. Within it, that byte and textEscape are each
// written as textEscape and the byte plus one.
const (
	textEnd    = 0x00
	textEscape = 0x01
)

var (
	// ErrNoParts is the error for a key that has nothing to sort by.
	ErrNoParts = errors.New("the sort key has no parts")
	errTooLong = fmt.Errorf("the sort key is longer than %d bytes", MaxSize)

	timeType = reflect.TypeFor[time.Time]()
)

// Descending reverses the order of a part.
type Descending struct{ Part any }

// Encode returns the key that has these parts.
func Encode(parts []any) (string, error) {
	if len(parts) == 0 {
		return "", ErrNoParts
	}
	key := make([]byte, 0, 128)
	for i, part := range parts {
		var ok bool
		if key, ok = appendPart(key, part); !ok {
			return "", unsupported(i, part)
		}
		if len(key) > MaxSize {
			return "", errTooLong
		}
	}
	return string(key), nil
}

func unsupported(index int, part any) error {
	part, _ = unwrap(part)
	return fmt.Errorf("part %d of the sort key has type %T; use an integer, float, string, []byte, bool, "+
		"time.Time or array of bytes, a type defined from one, or a pointer to one", index+1, part)
}

func unwrap(part any) (_ any, descending bool) {
	for {
		wrapped, ok := part.(Descending)
		if !ok {
			return part, descending
		}
		part, descending = wrapped.Part, !descending
	}
}

func appendPart(key []byte, part any) (_ []byte, ok bool) {
	part, descending := unwrap(part)
	start := len(key)
	switch part := part.(type) {
	case nil:
		key = append(key, tagNil)
	case time.Time:
		key = appendTime(key, part)
	default:
		if key, ok = appendPointee(key, reflect.ValueOf(part)); !ok {
			return nil, false
		}
	}
	if descending {
		for i := start; i < len(key); i++ {
			key[i] = ^key[i]
		}
	}
	return key, true
}

// appendPointee follows pointers. It refuses a nil one of a type that it could
// not follow, so that the mistake shows whatever the data is.
func appendPointee(key []byte, v reflect.Value) (_ []byte, ok bool) {
	isNil := false
	for depth := 0; v.Kind() == reflect.Pointer && depth < maxPointers; depth++ {
		if v.IsNil() {
			isNil, v = true, reflect.Zero(v.Type().Elem())
		} else {
			v = v.Elem()
		}
	}
	extended, ok := appendValue(key, v)
	if isNil {
		return append(key, tagNil), ok
	}
	return extended, ok
}

func appendValue(key []byte, v reflect.Value) (_ []byte, ok bool) {
	switch kind := v.Kind(); {
	case v.CanInt():
		return appendInt(key, v.Int()), true
	case v.CanUint():
		return appendUint(key, v.Uint()), true
	case v.CanFloat():
		return appendFloat(key, v.Float()), true
	case kind == reflect.String:
		return appendText(key, v.String()), true
	case kind == reflect.Bool && v.Bool():
		return append(key, tagTrue), true
	case kind == reflect.Bool:
		return append(key, tagFalse), true
	case kind == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		return appendText(key, v.Bytes()), true
	case kind == reflect.Array && v.Type().Elem().Kind() == reflect.Uint8:
		return appendArray(key, v), true
	case kind == reflect.Struct && v.Type().ConvertibleTo(timeType):
		t, _ := reflect.TypeAssert[time.Time](v.Convert(timeType))
		return appendTime(key, t), true
	}
	return key, false
}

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
func appendText[Text string | []byte](key []byte, text Text) []byte {
	key = append(key, tagText)
	for i := range min(len(text), MaxSize) {
		key = appendTextByte(key, text[i])
	}
	return append(key, textEnd)
}

func appendArray(key []byte, array reflect.Value) []byte {
	key = append(key, tagText)
	for i := range min(array.Len(), MaxSize) {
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
