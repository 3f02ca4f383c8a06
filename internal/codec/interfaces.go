package codec

import (
	"encoding/hex"
	"encoding/json"
	"io"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"
	"unsafe"
)

// restorable lists by name the types that any process can rebuild in an interface.
var restorable = sync.OnceValue(func() map[string]reflect.Type {
	types := map[string]reflect.Type{}
	elements := []reflect.Type{reflect.TypeFor[any]()}
	for _, sample := range []any{
		false, "", 0, int8(0), int16(0), int32(0), int64(0), uint(0), uint8(0), uint16(0), uint32(0), uint64(0),
		uintptr(0), float32(0), 0.0, complex64(0), 0i, time.Time{}, time.Duration(0), new(big.Int), json.Number(""),
		[]byte{}, []string{}, []any{}, map[string]any{}, map[string]string{}, map[any]any{},
	} {
		t := reflect.TypeOf(sample)
		types[typeName(t)], elements = t, append(elements, t)
	}
	for _, t := range elements {
		list, object := reflect.SliceOf(t), reflect.MapOf(reflect.TypeFor[string](), t)
		types[typeName(list)], types[typeName(object)] = list, object
	}
	return types
})

// A dynamicType is a type that was met in an interface.
type dynamicType struct {
	plan *plan
	// header opens the tagged pair of the type's name and a value.
	header []byte
	// digest is empty in a key, and for a restorable type.
	digest string
	// implied is set for the types that JSON has, which mostly need no header.
	implied bool
}

var impliedTypes = []reflect.Type{
	reflect.TypeFor[bool](), reflect.TypeFor[string](), reflect.TypeFor[int](), reflect.TypeFor[float64](),
	reflect.TypeFor[[]any](), reflect.TypeFor[map[string]any](),
}

// impliedType gives the type of the next item where no header names one.
func (d *decoder) impliedType() reflect.Type {
	switch major := d.major(); {
	case d.atBool():
		return reflect.TypeFor[bool]()
	case d.atFloat():
		return reflect.TypeFor[float64]()
	case d.atInteger():
		return impliedInteger(*d)
	case major == majorText:
		return reflect.TypeFor[string]()
	case major == majorBytes:
		return reflect.TypeFor[[]byte]()
	case major == majorArray:
		return reflect.TypeFor[[]any]()
	case major == majorMap:
		return reflect.TypeFor[map[string]any]()
	}
	return nil
}

// impliedInteger keeps exact a number from JSON that is too large for an int.
func impliedInteger(ahead decoder) reflect.Type {
	if _, err := readInteger[int](&ahead); err != nil {
		return reflect.TypeFor[*big.Int]()
	}
	return reflect.TypeFor[int]()
}

// digestMark stands between a type's name and its digest. No name has a line break.
const digestMark = "\ndigest "

var sentinelType = reflect.TypeOf(io.EOF)

func (c *compiler) dynamic(t reflect.Type) (*dynamicType, error) {
	if known, ok := c.byType.Load(t); ok {
		return known.(*dynamicType), nil
	}
	name := typeName(t)
	mustBeFound := !c.forKeys && restorable()[name] != t
	switch {
	case mustBeFound && t == sentinelType:
		return nil, faultf("an interface holds an error from errors.New, and errors.Is would not know its copy")
	case mustBeFound && linkedType(name) != t:
		return nil, faultf("an interface holds a %v, which another process could not find by its name", t)
	}
	p, err := c.compile(t)
	if err != nil {
		return nil, within(".("+t.String()+")", err)
	}
	dt := &dynamicType{plan: p, header: typedHeader(name), implied: slices.Contains(impliedTypes, t)}
	if mustBeFound {
		// The outline of the whole value ends at the interface, so this type brings its own.
		dt.digest = hex.EncodeToString(p.outline().Digest())
		dt.header = typedHeader(name + digestMark + dt.digest)
	}
	first, _ := c.byName.LoadOrStore(name, dt)
	if dt = first.(*dynamicType); dt.plan.typ != t {
		return nil, faultf("two types are named %s and cannot be told apart", name)
	}
	c.byType.Store(t, dt)
	return dt, nil
}

func typedHeader(name string) []byte {
	return appendString(appendHead(appendHead(nil, majorTag, tagTyped), majorArray, 2), name)
}

func (c *compiler) fillInterface(p *plan) error {
	if !c.forKeys && c.isNarrow() && p.typ.NumMethod() > 0 {
		return faultf("%v is an interface, whose dynamic type could not be restored", p.typ)
	}
	p.shape, p.custom = "interface", true
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
		return c.encodeDynamic(e, reflect.NewAt(p.typ, ptr).Elem().Elem())
	}
	p.decode = func(d *decoder, ptr unsafe.Pointer) error {
		return c.decodeDynamic(d, reflect.NewAt(p.typ, ptr).Elem())
	}
	return nil
}

// encodeDynamic writes what an interface holds, with its type.
func (c *compiler) encodeDynamic(e *encoder, held reflect.Value) error {
	if !held.IsValid() {
		e.null()
		return nil
	}
	dt, err := c.dynamic(held.Type())
	if err != nil {
		return err
	}
	if !dt.implied {
		e.buf = append(e.buf, dt.header...)
	}
	start := len(e.buf)
	if err := e.value(dt.plan, pointerToCopy(held)); err != nil {
		return err
	}
	// A nil container and a string that is not UTF-8 do not look like their type.
	if written := (decoder{data: e.buf[start:]}); dt.implied && written.impliedType() != dt.plan.typ {
		e.buf = slices.Insert(e.buf, start, dt.header...)
	}
	return nil
}

func pointerToCopy(v reflect.Value) unsafe.Pointer {
	ptr := reflect.New(v.Type())
	ptr.Elem().Set(v)
	return ptr.UnsafePointer()
}

func (c *compiler) decodeDynamic(d *decoder, target reflect.Value) error {
	if d.skipNull() {
		return nil
	}
	t, digest, err := c.readType(d)
	if err != nil {
		return err
	}
	if !t.Implements(target.Type()) {
		return faultf("found a %v in place of a %v", t, target.Type())
	}
	dt, err := c.dynamic(t)
	if err != nil {
		return err
	}
	if digest != "" && digest != dt.digest {
		return faultf("the type %v has changed since the value was stored", t)
	}
	held := reflect.New(t)
	if err := d.value(dt.plan, held.UnsafePointer()); err != nil {
		return err
	}
	target.Set(held.Elem())
	return nil
}

func (c *compiler) readType(d *decoder) (t reflect.Type, digest string, err error) {
	if !d.skipTag(tagTyped) {
		if t = d.impliedType(); t == nil {
			err = d.unexpected("a value with a type")
		}
		return t, "", err
	}
	if err := d.tuple(2); err != nil {
		return nil, "", err
	}
	name, err := d.string()
	if err != nil {
		return nil, "", err
	}
	name, digest, _ = strings.Cut(name, digestMark)
	if t = c.typeNamed(name); t == nil {
		err = faultf("the dynamic type %.200q is unknown to this program", name)
	}
	return t, digest, err
}

func (c *compiler) typeNamed(name string) reflect.Type {
	if t, ok := restorable()[name]; ok {
		return t
	}
	if met, ok := c.byName.Load(name); ok {
		return met.(*dynamicType).plan.typ
	}
	return linkedType(name)
}
