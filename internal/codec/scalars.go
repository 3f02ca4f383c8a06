package codec

import (
	"cmp"
	"math"
	"reflect"
	"unsafe"
)

// leaf fills a plan for a type whose memory is that of a T.
func leaf[T any](p *plan, shape string, write func(*encoder, T) error, read func(*decoder) (T, error)) {
	p.shape = shape
	p.encode = func(e *encoder, ptr unsafe.Pointer) error { return write(e, *(*T)(ptr)) }
	p.decode = func(d *decoder, ptr unsafe.Pointer) (err error) {
		*(*T)(ptr), err = read(d)
		return err
	}
}

var integerFillers = map[reflect.Kind]func(*plan){
	reflect.Int: fillInteger[int], reflect.Uint: fillInteger[uint],
	reflect.Int8: fillInteger[int8], reflect.Uint8: fillInteger[uint8],
	reflect.Int16: fillInteger[int16], reflect.Uint16: fillInteger[uint16],
	reflect.Int32: fillInteger[int32], reflect.Uint32: fillInteger[uint32],
	reflect.Int64: fillInteger[int64], reflect.Uint64: fillInteger[uint64],
	reflect.Uintptr: fillInteger[uintptr],
}

func (c *compiler) fillScalar(p *plan) error {
	switch kind := p.typ.Kind(); kind {
	case reflect.Bool:
		leaf(p, "bool", func(e *encoder, b bool) error { e.bool(b); return nil }, (*decoder).bool)
	case reflect.String:
		leaf(p, "string", (*encoder).string, (*decoder).string)
	case reflect.Float32:
		leaf(p, "float32", floatWriter[float32](c.forKeys), readFloat[float32])
	case reflect.Float64:
		leaf(p, "float64", floatWriter[float64](c.forKeys), readFloat[float64])
	case reflect.Complex64:
		return c.fillComplex(p, reflect.TypeFor[float32]())
	case reflect.Complex128:
		return c.fillComplex(p, reflect.TypeFor[float64]())
	default:
		fill, ok := integerFillers[kind]
		if !ok {
			return faultf("%v cannot be encoded, as no %v can", p.typ, kind)
		}
		fill(p)
	}
	return nil
}

func fillInteger[T integer](p *plan) {
	leaf(p, p.typ.Kind().String(), func(e *encoder, n T) error {
		if n < 0 {
			e.int(int64(n))
		} else {
			e.head(majorUint, uint64(n))
		}
		return nil
	}, readInteger[T])
}

// fillComplex treats a complex number as the pair that it is in memory.
func (c *compiler) fillComplex(p *plan, float reflect.Type) error {
	part, err := c.plan(float)
	p.shape = p.typ.Kind().String()
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
		e.head(majorArray, 2)
		return cmp.Or(part.encode(e, ptr), part.encode(e, unsafe.Add(ptr, part.typ.Size())))
	}
	p.decode = func(d *decoder, ptr unsafe.Pointer) error {
		err := d.tuple(2)
		for i := uintptr(0); i < 2 && err == nil; i++ {
			err = part.decode(d, unsafe.Add(ptr, i*part.typ.Size()))
		}
		return err
	}
	return err
}

func floatWriter[T float32 | float64](forKeys bool) func(*encoder, T) error {
	if forKeys {
		return func(e *encoder, f T) error { e.keyFloat(float64(f)); return nil }
	}
	return func(e *encoder, f T) error { e.float(float64(f)); return nil }
}

func readFloat[T float32 | float64](d *decoder) (T, error) {
	f, err := d.float()
	if math.IsInf(float64(T(f)), 0) && !math.IsInf(f, 0) {
		return 0, errFloatRange
	}
	return T(f), err
}
