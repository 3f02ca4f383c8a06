package sortkey

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"reflect"
	"time"
)

const (
	// MaxText bounds the bytes of a key's strings and addresses and the digits of
	// its big numbers, all together and as they are given.
	MaxText = 4096
	// MaxParts bounds the parts of a key.
	MaxParts = 4096
	// maxSize bounds an encoded key. Beside its text, a part takes at most 16
	// bytes. The text that grows most is a fraction's, to just under five times.
	maxSize = 16*MaxParts + 5*MaxText
)

// A part begins with its tag. A descending part has all its bits flipped, so
// with no tag 0x00 or 0xff, no part of either direction begins with those.
const (
	tagNil   = 0x01
	tagFalse = 0x02
	tagTrue  = 0x03
	// An integer's tag is tagZero plus its length, or tagMinusOne minus it. One
	// that needs more than 64 bits lies beyond all of those.
	tagHugeNegative = 0x16
	tagMinusOne     = 0x1f
	tagZero         = 0x20
	tagHugePositive = 0x29

	tagFloat    = 0x30
	tagTime     = 0x31
	tagText     = 0x32
	tagDecimal  = 0x33
	tagBigFloat = 0x34
	tagFraction = 0x35
	tagAddress  = 0x36
)

var (
	// ErrNoParts is the error for a key that has nothing to sort by.
	ErrNoParts = errors.New("the sort key has no parts")

	errTooManyParts = fmt.Errorf("the sort key has more than %d parts", MaxParts)
	errTooLong      = fmt.Errorf("the sort key is longer than %d bytes, counting its strings, bytes and digits", MaxText)
	errUnsupported  = errors.New("use a number, decimal, string, []byte, bool, time, duration, IP address or array of bytes, " +
		"or a pointer or SQL null type that holds one")

	numberType = reflect.TypeFor[json.Number]()
	ipType     = reflect.TypeFor[net.IP]()
)

// Descending reverses the order of a part.
type Descending struct{ Part any }

// Key is an encoded sort key.
type Key struct {
	Bytes string
	// Revised is true if a part is of a type that was first encoded as text.
	Revised bool
}

// tally is what is noted of a key while its parts are appended.
type tally struct {
	text    int
	revised bool
}

// Encode returns the key that has these parts.
func Encode(parts []any) (Key, error) {
	switch {
	case len(parts) == 0:
		return Key{}, ErrNoParts
	case len(parts) > MaxParts:
		return Key{}, errTooManyParts
	}
	key, t := make([]byte, 0, 128), tally{}
	for i, part := range parts {
		part, descending := direction(part)
		start := len(key)
		var err error
		if key, err = appendPart(key, part, &t); err != nil {
			return Key{}, fmt.Errorf("part %d of the sort key has type %T; %w", i+1, part, err)
		}
		if t.text > MaxText {
			return Key{}, errTooLong
		}
		if descending {
			flip(key, start)
		}
	}
	return Key{string(key), t.revised}, nil
}

func direction(part any) (_ any, descending bool) {
	for {
		wrapped, ok := part.(Descending)
		if !ok {
			return part, descending
		}
		part, descending = wrapped.Part, !descending
	}
}

// appendPart refuses a null of a type that it could not encode, so that the
// mistake shows whatever the data is.
func appendPart(key []byte, part any, t *tally) ([]byte, error) {
	if instant, ok := part.(time.Time); ok {
		return appendTime(key, instant), nil
	}
	v, null := unwrap(reflect.ValueOf(part))
	switch {
	case !v.IsValid():
		return append(key, tagNil), nil
	case !mayHaveShape(v.Type()):
		extended, err := appendPlain(key, v, t)
		if null {
			extended = append(key, tagNil)
		}
		return extended, err
	}
	simplify := shapeOf(v.Type()).simplify
	switch {
	case simplify == nil:
		return nil, errUnsupported
	case null:
		return append(key, tagNil), nil
	}
	simple, err := simplify(v)
	if err != nil {
		return nil, err
	}
	return appendSimple(key, simple, t)
}

func appendPlain(key []byte, v reflect.Value, t *tally) ([]byte, error) {
	switch kind := v.Kind(); {
	case v.CanInt():
		return appendInt(key, v.Int()), nil
	case v.CanUint():
		return appendUint(key, v.Uint()), nil
	case v.CanFloat():
		return appendFloat(key, v.Float()), nil
	case v.Type() == numberType:
		t.revised = true
		return appendDecimal(key, v.String(), t)
	case v.Type() == ipType:
		t.revised = true
		return appendIP(key, v.Bytes(), t), nil
	case kind == reflect.String:
		return appendText(key, v.String(), t), nil
	case kind == reflect.Bool && v.Bool():
		return append(key, tagTrue), nil
	case kind == reflect.Bool:
		return append(key, tagFalse), nil
	case kind == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		return appendText(key, v.Bytes(), t), nil
	case kind == reflect.Array && v.Type().Elem().Kind() == reflect.Uint8:
		return appendArray(key, v, t), nil
	}
	return key, errUnsupported
}
