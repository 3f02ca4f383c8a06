package canonical

import (
	"cmp"
	"math"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// maxAnyDepth bounds the work for an Any within an Any, as each is decoded anew.
// Deeper ones keep their bytes.
const maxAnyDepth = 8

// Marshal returns the canonical bytes of a message.
func Marshal(message proto.Message) []byte {
	var e encoder
	e.message(message.ProtoReflect())
	slices.Reverse(e.reversed)
	return e.reversed
}

// encoder writes from the last byte to the first. A length stands before what it
// measures, so that spares it from copying a message once for each level of nesting.
type encoder struct {
	reversed []byte
	anyDepth int
}

// field is a known field, or one occurrence of an unknown one.
type field struct {
	number     protowire.Number
	descriptor protoreflect.FieldDescriptor
	value      protoreflect.Value
	unknown    []byte
}

// fieldsOf puts unknown fields among the known ones, so that two versions of a
// service agree on a message with a field that only one of them knows.
func fieldsOf(message protoreflect.Message) (fields []field) {
	message.Range(func(descriptor protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		fields = append(fields, field{number: descriptor.Number(), descriptor: descriptor, value: value})
		return true
	})
	for rest := message.GetUnknown(); len(rest) > 0; {
		number, _, size := protowire.ConsumeField(rest)
		if size < 0 {
			number, size = protowire.MaxValidNumber, len(rest)
		}
		// Only order is at stake, so a run of one number can stay in one piece.
		if last := len(fields) - 1; last >= 0 && fields[last].descriptor == nil && fields[last].number == number {
			fields[last].unknown = fields[last].unknown[:len(fields[last].unknown)+size]
		} else {
			fields = append(fields, field{number: number, unknown: rest[:size]})
		}
		rest = rest[size:]
	}
	slices.SortStableFunc(fields, func(a, b field) int { return cmp.Compare(a.number, b.number) })
	return fields
}

func (e *encoder) message(message protoreflect.Message) {
	content := e.contentOf(message)
	for _, f := range slices.Backward(fieldsOf(message)) {
		switch {
		case f.descriptor == nil:
			e.prepend(f.unknown)
		case content != nil && f.descriptor.Name() == "value":
			e.anyDepth++
			e.delimited(f.number, func() { e.message(content) })
			e.anyDepth--
		case f.descriptor.IsMap():
			e.entries(f.descriptor, f.value.Map())
		case f.descriptor.IsList():
			e.list(f.descriptor, f.value.List())
		default:
			e.single(f.descriptor, f.value)
		}
	}
}

// contentOf returns the message inside an Any, if its type is known.
func (e *encoder) contentOf(message protoreflect.Message) protoreflect.Message {
	descriptor := message.Descriptor()
	if descriptor.FullName() != "google.protobuf.Any" || e.anyDepth == maxAnyDepth {
		return nil
	}
	kind, err := protoregistry.GlobalTypes.FindMessageByURL(message.Get(descriptor.Fields().ByName("type_url")).String())
	if err != nil {
		return nil
	}
	content := kind.New()
	if proto.Unmarshal(message.Get(descriptor.Fields().ByName("value")).Bytes(), content.Interface()) != nil {
		return nil
	}
	return content
}

func (e *encoder) entries(descriptor protoreflect.FieldDescriptor, entries protoreflect.Map) {
	keys := make([]protoreflect.MapKey, 0, entries.Len())
	entries.Range(func(key protoreflect.MapKey, _ protoreflect.Value) bool {
		keys = append(keys, key)
		return true
	})
	slices.SortFunc(keys, compareKeys)
	for _, key := range slices.Backward(keys) {
		e.delimited(descriptor.Number(), func() {
			e.single(descriptor.MapValue(), entries.Get(key))
			e.single(descriptor.MapKey(), key.Value())
		})
	}
}

func compareKeys(a, b protoreflect.MapKey) int {
	switch a.Interface().(type) {
	case int32, int64:
		return cmp.Compare(a.Int(), b.Int())
	case uint32, uint64:
		return cmp.Compare(a.Uint(), b.Uint())
	}
	return cmp.Compare(a.String(), b.String())
}

func (e *encoder) list(descriptor protoreflect.FieldDescriptor, list protoreflect.List) {
	if descriptor.IsPacked() {
		e.delimited(descriptor.Number(), func() {
			for i := list.Len() - 1; i >= 0; i-- {
				e.number(descriptor.Kind(), list.Get(i))
			}
		})
		return
	}
	for i := list.Len() - 1; i >= 0; i-- {
		e.single(descriptor, list.Get(i))
	}
}

func (e *encoder) single(descriptor protoreflect.FieldDescriptor, value protoreflect.Value) {
	switch number, kind := descriptor.Number(), descriptor.Kind(); kind {
	case protoreflect.MessageKind:
		e.delimited(number, func() { e.message(value.Message()) })
	case protoreflect.GroupKind:
		e.tag(number, protowire.EndGroupType)
		e.message(value.Message())
		e.tag(number, protowire.StartGroupType)
	case protoreflect.StringKind:
		e.delimited(number, func() { e.prepend([]byte(value.String())) })
	case protoreflect.BytesKind:
		e.delimited(number, func() { e.prepend(value.Bytes()) })
	default:
		e.tag(number, e.number(kind, value))
	}
}

// The quiet NaNs that most languages write. JSON cannot tell one NaN from another.
const (
	nan32 = 0x7fc00000
	nan64 = 0x7ff8000000000000
)

func (e *encoder) number(kind protoreflect.Kind, value protoreflect.Value) protowire.Type {
	switch kind {
	case protoreflect.BoolKind:
		return e.varint(protowire.EncodeBool(value.Bool()))
	case protoreflect.EnumKind:
		return e.varint(uint64(value.Enum()))
	case protoreflect.Int32Kind, protoreflect.Int64Kind:
		return e.varint(uint64(value.Int()))
	case protoreflect.Sint32Kind, protoreflect.Sint64Kind:
		return e.varint(protowire.EncodeZigZag(value.Int()))
	case protoreflect.Fixed32Kind:
		return e.fixed32(uint32(value.Uint()))
	case protoreflect.Sfixed32Kind:
		return e.fixed32(uint32(value.Int()))
	case protoreflect.Fixed64Kind:
		return e.fixed64(value.Uint())
	case protoreflect.Sfixed64Kind:
		return e.fixed64(uint64(value.Int()))
	case protoreflect.FloatKind:
		if math.IsNaN(value.Float()) {
			return e.fixed32(nan32)
		}
		return e.fixed32(math.Float32bits(float32(value.Float())))
	case protoreflect.DoubleKind:
		if math.IsNaN(value.Float()) {
			return e.fixed64(nan64)
		}
		return e.fixed64(math.Float64bits(value.Float()))
	}
	return e.varint(value.Uint())
}

func (e *encoder) varint(v uint64) protowire.Type {
	e.prepend(protowire.AppendVarint(make([]byte, 0, 10), v))
	return protowire.VarintType
}

func (e *encoder) fixed32(v uint32) protowire.Type {
	e.prepend(protowire.AppendFixed32(make([]byte, 0, 4), v))
	return protowire.Fixed32Type
}

func (e *encoder) fixed64(v uint64) protowire.Type {
	e.prepend(protowire.AppendFixed64(make([]byte, 0, 8), v))
	return protowire.Fixed64Type
}

func (e *encoder) tag(number protowire.Number, kind protowire.Type) {
	e.varint(protowire.EncodeTag(number, kind))
}

func (e *encoder) delimited(number protowire.Number, content func()) {
	start := len(e.reversed)
	content()
	e.varint(uint64(len(e.reversed) - start))
	e.tag(number, protowire.BytesType)
}

func (e *encoder) prepend(p []byte) {
	e.reversed = append(e.reversed, p...)
	slices.Reverse(e.reversed[len(e.reversed)-len(p):])
}
