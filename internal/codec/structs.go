package codec

import (
	"bytes"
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
	offset uintptr
	plan   *plan
}

// fillStruct encodes a struct as a map by field name. An embedded struct is a
// field like any other, so that nothing is shadowed.
func (c *compiler) fillStruct(p *plan) error {
	var fields []field
	for f := range p.typ.Fields() {
		if holdsNoData(f) {
			continue
		}
		if !c.forKeys && isPrivate(p.typ, f) {
			return within("."+f.Name, faultf("the field is unexported, and %v has no Binary, Gob or Text marshaler pair of its own", p.typ))
		}
		part, err := c.plan(f.Type)
		if err != nil {
			return within("."+f.Name, err)
		}
		fields = append(fields, field{f.Name, appendString(nil, f.Name), f.Offset, part})
	}
	slices.SortFunc(fields, func(a, b field) int { return bytes.Compare(a.label, b.label) })

	names, index := make([]string, len(fields)), make(map[string]int, len(fields))
	for i, f := range fields {
		names[i], index[f.name] = f.name, i
		p.parts = append(p.parts, f.plan)
	}
	p.shape = fmt.Sprint("struct", names)
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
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
	p.decode = func(d *decoder, ptr unsafe.Pointer) error { return d.fields(fields, index, ptr) }
	if p.typ.PkgPath() == "unique" {
		// A handle made by hand would equal no other.
		p.decode = func(*decoder, unsafe.Pointer) error { return faultf("a %v cannot be rebuilt", p.typ) }
	}
	return nil
}

func holdsNoData(f reflect.StructField) bool {
	return f.Name == "_" || !f.IsExported() && f.Type.Size() == 0 ||
		f.Type == reflect.TypeFor[sync.Mutex]() || f.Type == reflect.TypeFor[sync.RWMutex]() ||
		f.Name == "XXX_sizecache" // in protobuf messages from older generators
}

// isPrivate reports whether a stored value must leave the field to a marshaler.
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
