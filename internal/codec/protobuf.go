package codec

import (
	"bytes"
	"reflect"
	"strings"
	"unsafe"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// Entries of a message's map that are not fields.
const (
	protoTypeLabel    = "@type"
	protoUnknownLabel = "@unknown"
)

var protoMethod = method{reflect.TypeFor[protoreflect.ProtoMessage](), func(t reflect.Type) (reflect.Method, bool) {
	return t.MethodByName("ProtoReflect")
}}

// fillProto encodes a message by its populated fields. The wire format will not do:
// it is not promised to be stable between builds, and a cycle overflows the stack.
func (c *compiler) fillProto(p *plan) error {
	if !c.forKeys && c.isNarrow() {
		return faultf("%v is a protobuf message", p.typ)
	}
	if !c.forKeys && strings.HasSuffix(p.typ.PkgPath(), "/dynamicpb") {
		return faultf("a %v cannot be rebuilt without its descriptor", p.typ)
	}
	message := func(ptr unsafe.Pointer) protoreflect.Message {
		return reflect.NewAt(p.typ, ptr).Interface().(protoreflect.ProtoMessage).ProtoReflect()
	}
	p.shape, p.own = "protobuf", "protobuf"
	name := "the protobuf reflection of " + p.typ.String()
	// A dynamic message that has no descriptor panics.
	guard := func(call func() error) (err error) {
		if crash := guarded(name, func() error { err = call(); return nil }); crash != nil {
			return crash
		}
		return err
	}
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
		return guard(func() error { return e.protoMessage(message(ptr)) })
	}
	p.decode = func(d *decoder, ptr unsafe.Pointer) error {
		return guard(func() error { return d.protoMessage(message(ptr)) })
	}
	return nil
}

// protoEntries collects the entries of one map.
type protoEntries struct {
	e       *encoder
	entries []entry
	err     error
}

func (m *protoEntries) add(key any, value protoreflect.Value) bool {
	en := entry{start: len(m.e.buf)}
	if m.err == nil {
		m.err = m.e.protoValue(key)
	}
	if en.value = len(m.e.buf); m.err == nil {
		m.err = m.e.protoValue(value.Interface())
	}
	en.end = len(m.e.buf)
	m.entries = append(m.entries, en)
	return m.err == nil
}

func (m *protoEntries) finish(start int) error {
	if m.err == nil {
		m.e.finishMap(start, m.entries)
	}
	return m.err
}

func (e *encoder) protoMessage(message protoreflect.Message) error {
	if err := e.depth.enter(); err != nil {
		return err
	}
	defer e.depth.leave()
	start, m := len(e.buf), protoEntries{e: e}
	m.add(protoTypeLabel, protoreflect.ValueOfString(string(message.Descriptor().FullName())))
	if unknown := message.GetUnknown(); len(unknown) > 0 {
		m.add(protoUnknownLabel, protoreflect.ValueOfBytes(unknown))
	}
	message.Range(func(f protoreflect.FieldDescriptor, v protoreflect.Value) bool { return m.add(f.TextName(), v) })
	return m.finish(start)
}

func (e *encoder) protoValue(value any) error {
	switch v := value.(type) {
	case protoreflect.Message:
		return e.protoMessage(v)
	case protoreflect.Map:
		if err := e.depth.enter(); err != nil {
			return err
		}
		defer e.depth.leave()
		start, m := len(e.buf), protoEntries{e: e}
		v.Range(func(k protoreflect.MapKey, v protoreflect.Value) bool { return m.add(k.Interface(), v) })
		return m.finish(start)
	case protoreflect.List:
		if err := e.depth.enter(); err != nil {
			return err
		}
		defer e.depth.leave()
		e.head(majorArray, uint64(v.Len()))
		for i := range v.Len() {
			if err := e.protoValue(v.Get(i).Interface()); err != nil {
				return err
			}
		}
	case string:
		return e.string(v)
	case []byte:
		return e.bytes(v)
	case bool:
		e.bool(v)
	case float32, float64:
		if f := reflect.ValueOf(v).Float(); e.forValue {
			e.float(f)
		} else {
			e.keyFloat(f)
		}
	case uint32, uint64:
		e.head(majorUint, reflect.ValueOf(v).Uint())
	default: // int32, int64 or an enum's number
		e.int(reflect.ValueOf(v).Int())
	}
	return e.room(0)
}

func (d *decoder) protoMessage(message protoreflect.Message) error {
	if err := d.depth.enter(); err != nil {
		return err
	}
	defer d.depth.leave()
	return d.each(majorMap, func() error {
		name, err := d.string()
		if err != nil {
			return err
		}
		if name != protoTypeLabel && name != protoUnknownLabel {
			return d.protoField(message, name)
		}
		b, err := d.bytes()
		if want := message.Descriptor().FullName(); name == protoUnknownLabel {
			message.SetUnknown(bytes.Clone(b))
		} else if err == nil && string(b) != string(want) {
			return faultf("found the message %.200q in place of %s", b, want)
		}
		return err
	})
}

// each reads the head of an array or a map, and calls read for each entry.
func (d *decoder) each(major byte, read func() error) error {
	n, err := d.length(major)
	for ; err == nil && n > 0; n-- {
		err = read()
	}
	return err
}

func (d *decoder) protoField(message protoreflect.Message, name string) error {
	f := message.Descriptor().Fields().ByTextName(name)
	if f == nil {
		extension, err := protoregistry.GlobalTypes.FindExtensionByName(protoreflect.FullName(strings.Trim(name, "[]")))
		if err != nil {
			return faultf("the message has no field %.64q", name)
		}
		f = extension.TypeDescriptor()
	}
	if f.IsMap() || f.IsList() {
		if err := d.depth.enter(); err != nil {
			return err
		}
		defer d.depth.leave()
	}
	value, err := message.NewField(f), error(nil)
	switch {
	case f.IsMap():
		err = d.each(majorMap, func() error {
			key, err := d.protoLike(f.MapKey().Default())
			if err != nil {
				return err
			}
			elem, err := d.protoLike(value.Map().NewValue())
			value.Map().Set(key.MapKey(), elem)
			return err
		})
	case f.IsList():
		err = d.each(majorArray, func() error {
			elem, err := d.protoLike(value.List().NewElement())
			value.List().Append(elem)
			return err
		})
	default:
		value, err = d.protoLike(value)
	}
	if err != nil {
		return within("."+name, err)
	}
	message.Set(f, value)
	return nil
}

// protoLike reads a message into blank, or a scalar of the same type as blank.
func (d *decoder) protoLike(blank protoreflect.Value) (protoreflect.Value, error) {
	switch v := blank.Interface().(type) {
	case protoreflect.Message:
		return blank, d.protoMessage(v)
	case string:
		return asProto(d.string())
	case []byte:
		b, err := d.bytes()
		return asProto(bytes.Clone(b), err)
	case bool:
		return asProto(d.bool())
	case float32:
		return asProto(readFloat[float32](d))
	case float64:
		return asProto(readFloat[float64](d))
	case uint32:
		return asProto(readInteger[uint32](d))
	case uint64:
		return asProto(readInteger[uint64](d))
	case int32:
		return asProto(readInteger[int32](d))
	case int64:
		return asProto(readInteger[int64](d))
	}
	return asProto(readInteger[protoreflect.EnumNumber](d))
}

func asProto[T any](v T, err error) (protoreflect.Value, error) { return protoreflect.ValueOf(v), err }
