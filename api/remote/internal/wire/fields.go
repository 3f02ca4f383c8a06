package wire

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// ErrUnknown is the error for a message that the component does not take.
var ErrUnknown = errors.New("unknown message")

// fields converts the keys and values of one packet, and keeps the first error. A user's codec may panic.
type fields struct {
	*format.Contract
	noted bool
	err   error
}

func (f *fields) try(part format.Part, convert func() error) {
	if part.Encode == nil {
		f.err = ErrUnknown
	} else if f.err == nil {
		f.err = engine.Guard(convert)
	}
}

func (f *fields) packKeys(keys ...any) [][]byte {
	packed := make([][]byte, len(keys))
	for i, key := range keys {
		f.try(f.Key, func() (err error) { packed[i], _, err = f.Key.Encode(key, false); return err })
	}
	return packed
}

func (f *fields) pack(part format.Part, values ...any) []Value {
	packed := make([]Value, len(values))
	for i, value := range values {
		f.try(part, func() (err error) { packed[i].Data, packed[i].Note, err = part.Encode(value, f.noted); return err })
	}
	return packed
}

func (f *fields) keys(p *Packet) []any {
	keys := make([]any, len(p.Keys))
	for i, data := range p.Keys {
		keys[i] = f.unpack(f.Key, Value{Data: data})
	}
	return keys
}

func (f *fields) values(p *Packet) []any {
	values := make([]any, len(p.Values))
	for i, value := range p.Values {
		values[i] = f.unpack(f.Value, value)
	}
	return values
}

func (f *fields) key(p *Packet) any {
	if len(p.Keys) != 1 {
		f.err = cmp.Or(f.err, errMalformed)
		return nil
	}
	return f.unpack(f.Key, Value{Data: p.Keys[0]})
}

func (f *fields) value(part format.Part, p *Packet) any {
	if len(p.Values) != 1 {
		f.err = cmp.Or(f.err, errMalformed)
		return nil
	}
	return f.unpack(part, p.Values[0])
}

func (f *fields) unpack(part format.Part, packed Value) (value any) {
	f.try(part, func() (err error) {
		if value, err = part.Decode(packed.Data, packed.Note); err != nil {
			value, err = nil, fmt.Errorf("%w: from the other process: %w", messages.ErrInvalid, err)
		}
		return err
	})
	return value
}
