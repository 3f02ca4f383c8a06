package memsize

import (
	"cmp"
	"reflect"
	"slices"
	"unsafe"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Of estimates the bytes that value holds, its own included. Memory that it
// reaches in several ways counts once. Not counted: what lies behind functions,
// unsafe pointers and the types of sync and sync/atomic, the messages in a
// channel, and what a process shares, such as time zones and protobuf's descriptors.
//
// Of reads all that value reaches, so nothing may write to that meanwhile, with
// one exception. A struct behind a pointer that has a mutex is read under that
// mutex, and counts with its own size only if the mutex is taken.
func Of[T any](value T) int64 {
	l := layoutOf(reflect.TypeFor[T]())
	if bytes, ok := withoutWalk(unsafe.Pointer(&value), l); ok {
		return int64(l.size + bytes)
	}
	// Only this copy escapes, which keeps the path above free of allocation.
	root := value
	var w walk
	defer w.unlockAll()
	return int64(l.size + w.measure(unsafe.Pointer(&root), l))
}

// withoutWalk measures what a value refers to, if that is one flat block at most.
func withoutWalk(value unsafe.Pointer, l *layout) (bytes uintptr, ok bool) {
	if len(l.references) != 1 {
		return 0, l.flat()
	}
	ref := &l.references[0]
	at := unsafe.Add(value, ref.offset)
	switch {
	case ref.kind == reflect.String:
		return uintptr(len(*(*string)(at))), true
	case ref.kind == reflect.Slice && ref.elem().flat():
		return uintptr(cap(*(*[]byte)(at))) * ref.elem().size, true
	}
	return 0, false
}

// walk keeps its own stack, so that a value's depth does not matter.
type walk struct {
	pending []run
	visited map[run]struct{}
	// spans may overlap; unplaced counts bytes whose address is hidden.
	spans    []span
	unplaced uintptr
	heldLocks
}

// run is a row of values of one type.
type run struct {
	first  unsafe.Pointer
	layout *layout
	count  int
}

type span struct{ start, end uintptr }

func (w *walk) measure(root unsafe.Pointer, l *layout) uintptr {
	w.visited = map[run]struct{}{}
	w.pending, w.spans = make([]run, 0, 8), make([]span, 0, 16)
	w.push(run{root, l, 1})
	for len(w.pending) > 0 {
		next := &w.pending[len(w.pending)-1]
		value, references := next.first, next.layout.references
		if next.count--; next.count == 0 {
			w.pending = w.pending[:len(w.pending)-1]
		} else {
			next.first = unsafe.Add(value, next.layout.size)
		}
		for i := range references {
			w.follow(unsafe.Add(value, references[i].offset), &references[i])
		}
	}
	return w.unplaced + unionBytes(w.spans)
}

func (w *walk) follow(at unsafe.Pointer, ref *reference) {
	switch ref.kind {
	case reflect.String:
		text := *(*string)(at)
		w.charge(unsafe.Pointer(unsafe.StringData(text)), uintptr(len(text)))
	case reflect.Array:
		w.push(run{at, ref.elem(), ref.typ.Len()})
	case reflect.Slice:
		// All slices have the same header, whatever their elements.
		header := *(*[]byte)(at)
		elements := run{unsafe.Pointer(unsafe.SliceData(header)), ref.elem(), len(header)}
		w.charge(elements.first, uintptr(cap(header))*elements.layout.size)
		if !elements.layout.flat() && w.firstVisit(elements) {
			w.push(elements)
		}
	case reflect.Pointer:
		target := run{*(*unsafe.Pointer)(at), ref.elem(), 1}
		w.charge(target.first, target.layout.size)
		if !target.layout.flat() && w.firstVisit(target) && w.lock(target.first, target.layout) {
			w.push(target)
		}
	case reflect.Interface:
		w.followInterface(at, ref)
	case reflect.Struct:
		// Extensions and dynamic messages keep their fields in these, behind an unsafe pointer.
		held := (*protoreflect.Value)(at).Interface()
		w.push(run{unsafe.Pointer(&held), layoutOf(reflect.TypeFor[any]()), 1})
	case reflect.Map:
		w.followMap(at, ref)
	case reflect.Chan:
		if channel := reflect.NewAt(ref.typ, at).Elem(); w.firstVisit(run{first: channel.UnsafePointer()}) {
			w.unplaced += channelBytes + uintptr(channel.Cap())*ref.elem().size
		}
	}
}

func (w *walk) followInterface(at unsafe.Pointer, ref *reference) {
	value := reflect.NewAt(ref.typ, at).Elem().Elem()
	if !value.IsValid() {
		return
	}
	// An interface's second word points to its value, or is the value if that is
	// a pointer. It serves as an identity only, and the walk reads a copy.
	box := run{(*[2]unsafe.Pointer)(at)[1], layoutOf(value.Type()), 1}
	w.charge(box.first, box.layout.size)
	if !box.layout.flat() && w.firstVisit(box) {
		copied := reflect.New(value.Type())
		copied.Elem().Set(value)
		w.push(run{copied.UnsafePointer(), box.layout, 1})
	}
}

func (w *walk) followMap(at unsafe.Pointer, ref *reference) {
	table := reflect.NewAt(ref.typ, at).Elem()
	if !w.firstVisit(run{first: table.UnsafePointer()}) {
		return
	}
	w.unplaced += mapBytes + mapTableBytes(table.Len(), ref.key(), ref.elem())
	w.pushCopies(table, ref.typ.Key(), ref.key(), reflect.Value.SetIterKey)
	w.pushCopies(table, ref.typ.Elem(), ref.elem(), reflect.Value.SetIterValue)
}

// pushCopies queues a map's keys or its elements, which have no address.
func (w *walk) pushCopies(table reflect.Value, t reflect.Type, l *layout, set func(reflect.Value, *reflect.MapIter)) {
	if l.flat() {
		return
	}
	count := table.Len()
	copies := reflect.MakeSlice(reflect.SliceOf(t), count, count)
	for i, entries := 0, table.MapRange(); i < count && entries.Next(); i++ {
		set(copies.Index(i), entries)
	}
	w.push(run{copies.UnsafePointer(), l, count})
}

func (w *walk) push(r run) {
	if r.count > 0 {
		w.pending = append(w.pending, r)
	}
}

// firstVisit reports whether r is neither nil nor seen before.
func (w *walk) firstVisit(r run) bool {
	if r.first == nil {
		return false
	}
	before := len(w.visited)
	w.visited[r] = struct{}{}
	return len(w.visited) > before
}

func (w *walk) charge(start unsafe.Pointer, bytes uintptr) {
	if start != nil && bytes > 0 {
		w.spans = append(w.spans, span{uintptr(start), uintptr(start) + bytes})
	}
}

func unionBytes(spans []span) (total uintptr) {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	var counted uintptr
	for _, s := range spans {
		if s.end > counted {
			total += s.end - max(s.start, counted)
			counted = s.end
		}
	}
	return total
}
