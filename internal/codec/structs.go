package codec

import (
	"bytes"
	"context"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"sync"
	"unsafe"

	"github.com/keyactor/keyactor/store"
)

type field struct {
	name   string
	label  []byte // name, encoded
	index  int
	offset uintptr
	plan   *plan
}

// fillStruct encodes a struct as a map by field name. An embedded struct is a
// field like any other, so that nothing is shadowed.
func (c *compiler) fillStruct(p *plan) error {
	var fields []field
	for f := range p.typ.Fields() {
		if holdsNoData(f) || c.forKeys && !c.isNarrow() && carriesContext(f) {
			continue
		}
		if !c.forKeys && isPrivate(p.typ, f) {
			if c.isNarrow() {
				return faultf("%v has unexported fields", p.typ)
			}
			if err := checkPrivate(p.typ); err != nil {
				return err
			}
		}
		part, err := c.plan(f.Type)
		if err != nil {
			return within("."+f.Name, err)
		}
		fields = append(fields, field{f.Name, appendString(nil, f.Name), f.Index[0], f.Offset, part})
	}
	slices.SortFunc(fields, func(a, b field) int { return bytes.Compare(a.label, b.label) })

	names, index := make([]string, len(fields)), make(map[string]int, len(fields))
	for i, f := range fields {
		names[i], index[f.name] = f.name, i
		p.parts = append(p.parts, f.plan)
	}
	p.shape, p.fields = fmt.Sprint("struct", names), fields
	p.encode = func(e *encoder, ptr unsafe.Pointer) error { return e.fields(fields, ptr) }
	if c.beyondNarrow(p.typ) {
		// The narrow rules fix the bytes of the types that they take. The others are
		// mostly SDKs' unions, which have hundreds of fields and use a few.
		p.encode = func(e *encoder, ptr unsafe.Pointer) error { return e.fields(e.withoutZeros(fields, ptr), ptr) }
	}
	p.decode = func(d *decoder, ptr unsafe.Pointer) error { return d.fields(fields, index, ptr) }
	if p.typ.PkgPath() == "unique" {
		// A handle made by hand would equal no other.
		p.decode = func(*decoder, unsafe.Pointer) error { return faultf("a %v cannot be rebuilt", p.typ) }
	}
	return nil
}

func (e *encoder) fields(fields []field, ptr unsafe.Pointer) error {
	if err := e.depth.enter(); err != nil {
		return err
	}
	defer e.depth.leave()
	e.head(majorMap, uint64(len(fields)))
	for i := range fields {
		f := &fields[i]
		e.buf = append(e.buf, f.label...)
		if err := e.value(f.plan, unsafe.Add(ptr, f.offset)); err != nil {
			return within("."+f.name, err)
		}
	}
	return nil
}

// withoutZeros stays well within the decoder's limit on fields that are left out.
func (e *encoder) withoutZeros(fields []field, ptr unsafe.Pointer) (kept []field) {
	for _, f := range fields {
		if size := f.plan.typ.Size(); e.omitted+size <= store.MaxValueSize/2 && isZero(unsafe.Add(ptr, f.offset), size) {
			e.omitted += size
		} else {
			kept = append(kept, f)
		}
	}
	return kept
}

// carriesContext reports whether the field holds a call's context, as in Stripe's
// params. That is no more part of a key than the context of the call itself. A
// struct that embeds one is a context, and is refused.
func carriesContext(f reflect.StructField) bool {
	return !f.Anonymous && f.Type == reflect.TypeFor[context.Context]()
}

func holdsNoData(f reflect.StructField) bool {
	return f.Name == "_" || !f.IsExported() && f.Type.Size() == 0 ||
		f.Type == reflect.TypeFor[sync.Mutex]() || f.Type == reflect.TypeFor[sync.RWMutex]() ||
		f.Name == "XXX_sizecache" // in protobuf messages from older generators
}

// isPrivate reports whether a stored value should leave the field to a marshaler, if there is one.
func isPrivate(owner reflect.Type, f reflect.StructField) bool {
	if f.IsExported() || owner == reflect.TypeFor[url.Userinfo]() { // URL's own marshaler is lossy
		return false
	}
	embedded := f.Type
	if embedded.Kind() == reflect.Pointer {
		embedded = embedded.Elem()
	}
	// The exported fields of an embedded struct are public, whatever its name.
	return !f.Anonymous || embedded.Kind() != reflect.Struct
}

func (d *decoder) fields(fields []field, index map[string]int, ptr unsafe.Pointer) error {
	if err := d.depth.enter(); err != nil {
		return err
	}
	defer d.depth.leave()
	n, err := d.length(majorMap)
	if err != nil {
		return err
	}
	seen := append(make([]bool, 0, 64), make([]bool, len(fields))...)
	for range n {
		name, err := d.bytes()
		if err != nil {
			return err
		}
		i, ok := index[string(name)]
		if !ok {
			return faultf("the type has no field %.64q", name)
		}
		if seen[i] {
			return faultf("the field %s is given twice", name)
		}
		seen[i] = true
		if err := d.value(fields[i].plan, unsafe.Add(ptr, fields[i].offset)); err != nil {
			return within("."+fields[i].name, err)
		}
	}
	// One byte can stand for an empty struct of any size, so that needs a limit.
	for i := range fields {
		if !seen[i] {
			d.omitted += uint64(fields[i].plan.typ.Size())
		}
	}
	if d.omitted > store.MaxValueSize {
		return faultf("the fields that are left out take more than the limit of %d bytes", store.MaxValueSize)
	}
	return nil
}
