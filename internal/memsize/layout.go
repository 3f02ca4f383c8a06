package memsize

import (
	"math/bits"
	"reflect"
	"sync"
	"unsafe"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// layout is what a walk needs to know of a type.
type layout struct {
	size uintptr
	// references are the parts of a value that lead to more memory.
	references []reference
	// locks are the value's mutexes, and its pointers to mutexes.
	locks []reference
}

// reference is a string, pointer, slice, map, channel or interface within a
// value, an array of things that hold one, or the struct protoreflect.Value.
type reference struct {
	offset uintptr
	kind   reflect.Kind
	typ    reflect.Type
	// elem and key are found on first use, since a type may refer to itself.
	elem, key func() *layout
}

var layouts sync.Map // reflect.Type → *layout

func layoutOf(t reflect.Type) *layout {
	known, ok := layouts.Load(t)
	if !ok {
		l := &layout{size: t.Size()}
		l.include(t, 0)
		known, _ = layouts.LoadOrStore(t, l)
	}
	return known.(*layout)
}

// include adds the part of type t at the given offset.
func (l *layout) include(t reflect.Type, offset uintptr) {
	ref := reference{offset: offset, kind: t.Kind(), typ: t}
	ref.elem = sync.OnceValue(func() *layout { return layoutOf(t.Elem()) })
	ref.key = sync.OnceValue(func() *layout { return layoutOf(t.Key()) })
	if isMutex(t) || ref.kind == reflect.Pointer && isMutex(t.Elem()) {
		l.locks = append(l.locks, ref)
	}
	switch ref.kind {
	case reflect.Struct:
		if t == reflect.TypeFor[protoreflect.Value]() {
			l.references = append(l.references, ref)
			return
		}
		if opaque(t) {
			return
		}
		for field := range t.Fields() {
			l.include(field.Type, offset+field.Offset)
		}
	case reflect.Array:
		if t.Len() > 0 && !ref.elem().flat() {
			l.references = append(l.references, ref)
		}
	case reflect.String, reflect.Pointer, reflect.Slice, reflect.Map, reflect.Chan, reflect.Interface:
		if ref.kind != reflect.Pointer || !processWide(t) {
			l.references = append(l.references, ref)
		}
	}
}

func isMutex(t reflect.Type) bool {
	return t == reflect.TypeFor[sync.Mutex]() || t == reflect.TypeFor[sync.RWMutex]()
}

func (l *layout) flat() bool { return len(l.references) == 0 }

const (
	wordBytes    = unsafe.Sizeof(uintptr(0))
	channelBytes = 14 * wordBytes
	mapBytes     = 6 * wordBytes
	// A map keeps its entries in groups of slots, each slot with a control byte.
	mapGroupSlots = 8
	// A larger key or element lies outside its slot.
	mapInlineBytes = 128
)

// mapTableBytes estimates the table of a map that grew to the given length: it
// doubles when seven eighths full.
func mapTableBytes(length int, key, elem *layout) uintptr {
	if length == 0 {
		return 0
	}
	slots := uintptr(mapGroupSlots)
	if length > mapGroupSlots {
		slots = 1 << bits.Len(uint(length+(length-1)/7))
	}
	var slotBytes, outside uintptr
	for _, size := range [...]uintptr{key.size, elem.size} {
		if size > mapInlineBytes {
			outside += size
			size = wordBytes
		}
		slotBytes += size
	}
	if slotBytes > wordBytes || elem.size == 0 {
		slotBytes = (slotBytes + wordBytes) &^ (wordBytes - 1)
	}
	return slots*slotBytes + uintptr(length)*outside
}
