// Package format writes values down for a store or another process, and notices
// when their type has changed so that they would be misread.
package format

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/codec/outline"
	"github.com/keyactor/keyactor/messages"
)

// Format is a codec with what a store records of it.
type Format[V any] struct {
	Codec[V]
	Name string
	// Signature is the part of an entry's version that stands for V. Every version
	// of keyactor must arrive at the same one, so the outline sees what it overlooks.
	Signature string
	// outline is nil for protobuf, which has its own rules for fields that come and go.
	outline *outline.Outline
}

// Of returns the format of a codec, or of the default one if that is nil.
func Of[V any](chosen Codec[V]) (Format[V], error) {
	t := reflect.TypeFor[V]()
	switch chosen.(type) {
	case nil:
		values, err := codec.NewValues[V]()
		if err != nil {
			return Format[V]{}, err
		}
		return Format[V]{values, "cbor", values.Signature(), values.Outline()}, nil
	case JSON[V]:
		return Format[V]{chosen, "json", codec.Signature(t), outline.OfJSON(t)}, nil
	case protobufReader[V]:
		if t.Kind() == reflect.Interface {
			return Format[V]{}, fmt.Errorf("%w: Codec: ProtobufCodec needs a message type, not the interface %v", messages.ErrInvalid, t)
		}
		return Format[V]{chosen, "protobuf", t.String(), nil}, nil
	}
	return Format[V]{chosen, "custom", codec.Signature(t), outline.OfDeclaration(t)}, nil
}

// EncodeResult encodes what a request or a step returned, and gives the note to
// store with it. A user's codec gets none, since it may know how to read older data.
func (f Format[V]) EncodeResult(value V) (data, note []byte, err error) {
	if data, err = f.Marshal(value); err == nil && (f.Name == "cbor" || f.Name == "json") {
		note = f.outline.Note(&value)
	}
	return data, note, err
}

// DecodeResult fails where V has changed so that it would misread the data.
func (f Format[V]) DecodeResult(data, note []byte) (value V, err error) {
	if value, err = f.Unmarshal(data); err != nil {
		return value, err
	}
	if len(note) > 0 && f.outline != nil {
		err = f.outline.Check(note)
	} else if f.Name == "json" {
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

// Entries is the format of a cache's values.
type Entries[V any] struct {
	Format[V]
	// Note is stored with each value, and has the digests of the key and the value.
	Note []byte
}

// ForEntries returns the format for a cache whose keys have the outline.
func (f Format[V]) ForEntries(key *outline.Outline) Entries[V] {
	if f.outline == nil {
		return Entries[V]{f, key.Digest()}
	}
	return Entries[V]{f, slices.Concat(key.Digest(), f.outline.Digest())}
}

var errEntryChanged = errors.New("the entry was stored for another type")

// DecodeEntry is stricter than DecodeResult, because a miss is cheap: it fails after any change.
func (f Entries[V]) DecodeEntry(data, note []byte) (value V, err error) {
	switch {
	case len(note) > 0 && !bytes.Equal(note, f.Note):
		return value, errEntryChanged
	case len(note) == 0 && f.Name == "json" && f.outline.CheckJSON(data, true) != nil:
		return value, errEntryChanged
	}
	return f.Unmarshal(data)
}
