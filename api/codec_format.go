package api

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/codec/outline"
)

// format is a codec with what a store records of it.
type format[V any] struct {
	Codec[V]
	name string
	// signature is the part of an entry's version that stands for V. Every version
	// of keyactor must arrive at the same one, so the outline sees what it overlooks.
	signature string
	// outline is nil for protobuf, which has its own rules for fields that come and go.
	outline *outline.Outline
}

func formatOf[V any](chosen Codec[V]) (format[V], error) {
	t := reflect.TypeFor[V]()
	switch chosen.(type) {
	case nil:
		values, err := codec.NewValues[V]()
		if err != nil {
			return format[V]{}, err
		}
		return format[V]{values, "cbor", values.Signature(), values.Outline()}, nil
	case jsonCodec[V]:
		return format[V]{chosen, "json", codec.Signature(t), outline.OfJSON(t)}, nil
	case protobufReader[V]:
		if t.Kind() == reflect.Interface {
			return format[V]{}, fmt.Errorf("%w: Codec: ProtobufCodec needs a message type, not the interface %v", ErrInvalid, t)
		}
		return format[V]{chosen, "protobuf", t.String(), nil}, nil
	}
	return format[V]{chosen, "custom", codec.Signature(t), outline.OfDeclaration(t)}, nil
}

// encodeResult encodes what a request or a step returned, and gives the note to
// store with it. A user's codec gets none, since it may know how to read older data.
func (f format[V]) encodeResult(value V) (data, note []byte, err error) {
	if data, err = f.Marshal(value); err == nil && (f.name == "cbor" || f.name == "json") {
		note = f.outline.Note(&value)
	}
	return data, note, err
}

// decodeResult fails where V has changed so that it would misread the data.
func (f format[V]) decodeResult(data, note []byte) (value V, err error) {
	if value, err = f.Unmarshal(data); err != nil {
		return value, err
	}
	if len(note) > 0 && f.outline != nil {
		err = f.outline.Check(note)
	} else if f.name == "json" {
		err = f.outline.CheckJSON(data, false)
	}
	if errors.Is(err, outline.ErrRenamed) {
		// If the value gives the same JSON again, then nothing in that was passed over.
		if again, _ := f.Marshal(value); bytes.Equal(again, data) {
			err = nil
		}
	}
	if err != nil {
		var zero V
		return zero, fmt.Errorf("cannot decode a value of type %v: %w", reflect.TypeFor[V](), err)
	}
	return value, nil
}

// entryFormat is the format of a cache's values.
type entryFormat[V any] struct {
	format[V]
	// note is stored with each value, and has the digests of the key and the value.
	note []byte
}

func (f format[V]) forEntries(key *outline.Outline) entryFormat[V] {
	if f.outline == nil {
		return entryFormat[V]{f, key.Digest()}
	}
	return entryFormat[V]{f, slices.Concat(key.Digest(), f.outline.Digest())}
}

var errEntryChanged = errors.New("the entry was stored for another type")

// decodeEntry is stricter than decodeResult, because a miss is cheap: it fails after any change.
func (f entryFormat[V]) decodeEntry(data, note []byte) (value V, err error) {
	switch {
	case len(note) > 0 && !bytes.Equal(note, f.note):
		return value, errEntryChanged
	case len(note) == 0 && f.name == "json" && f.outline.CheckJSON(data, true) != nil:
		return value, errEntryChanged
	}
	return f.Unmarshal(data)
}
