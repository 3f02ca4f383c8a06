package codec

import (
	"bytes"
	"encoding"
	"reflect"
	"unsafe"
)

// A marshalerPair is a way for a type to store what the plans may not touch.
type marshalerPair struct {
	name      string
	out, in   method
	marshal   func(receiver any) ([]byte, error)
	unmarshal func(receiver any, data []byte) error
}

type (
	gobEncoder interface{ GobEncode() ([]byte, error) }
	gobDecoder interface{ GobDecode([]byte) error }
)

func newPair[Out, In any](name string, marshal func(Out) ([]byte, error), unmarshal func(In, []byte) error,
	out, in func(reflect.Type) (reflect.Method, bool),
) marshalerPair {
	return marshalerPair{
		name, method{reflect.TypeFor[Out](), out}, method{reflect.TypeFor[In](), in},
		func(receiver any) ([]byte, error) { return marshal(receiver.(Out)) },
		func(receiver any, data []byte) error { return unmarshal(receiver.(In), data) },
	}
}

var (
	binaryPair = newPair("Binary", encoding.BinaryMarshaler.MarshalBinary, encoding.BinaryUnmarshaler.UnmarshalBinary,
		func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("MarshalBinary") },
		func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("UnmarshalBinary") })
	gobPair = newPair("Gob", gobEncoder.GobEncode, gobDecoder.GobDecode,
		func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("GobEncode") },
		func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("GobDecode") })
	textPair = newPair("Text", encoding.TextMarshaler.MarshalText, encoding.TextUnmarshaler.UnmarshalText,
		func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("MarshalText") },
		func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("UnmarshalText") })
)

// fillByMarshaler reports whether the type has a pair. Text comes last because
// it is the likeliest to round, as big.Float's does.
func fillByMarshaler(p *plan) bool {
	for _, pair := range []marshalerPair{binaryPair, gobPair, textPair} {
		if pair.out.declaredBy(p.typ) && pair.in.declaredBy(p.typ) {
			pair.fill(p, p.typ, true)
			p.marshaled = true
			return true
		}
	}
	return false
}

// fill encodes by the pair of owner, which has the same memory as p's type.
// With zeroAsNull it spares the pair the zero value, which many marshalers cannot
// take or do not bring back.
func (pair marshalerPair) fill(p *plan, owner reflect.Type, zeroAsNull bool) {
	marshaler := "the " + pair.name + " marshaler of " + owner.String()
	unmarshaler := "the " + pair.name + " unmarshaler of " + owner.String()
	p.shape, p.own, p.parts = pair.name+" "+owner.String(), pair.name+" marshaler", nil
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
		receiver := reflect.NewAt(owner, ptr)
		if zeroAsNull && receiver.Elem().IsZero() {
			e.null()
			return nil
		}
		var data []byte
		if err := guarded(marshaler, func() (err error) {
			data, err = pair.marshal(receiver.Interface())
			return err
		}); err != nil {
			return err
		}
		if pair.name == textPair.name {
			return e.string(string(data))
		}
		return e.bytes(data)
	}
	p.decode = func(d *decoder, ptr unsafe.Pointer) error {
		if zeroAsNull && d.skipNull() {
			return nil
		}
		data, err := d.bytes()
		if err != nil {
			return err
		}
		return guarded(unmarshaler, func() error {
			return pair.unmarshal(reflect.NewAt(owner, ptr).Interface(), bytes.Clone(data))
		})
	}
}
