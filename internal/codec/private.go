package codec

import (
	"encoding/json"
	"reflect"
	"slices"
	"unsafe"
)

// checkPrivate refuses a struct whose unexported fields are more than data.
func checkPrivate(t reflect.Type) error {
	if slices.Contains([]string{"sync", "sync/atomic", "unique", "weak", "os", "reflect"}, t.PkgPath()) {
		return faultf("%v has a meaning only in its own process", t)
	}
	for f := range t.Fields() {
		held := f.Type
		if held.Kind() == reflect.Pointer {
			held = held.Elem()
		}
		if held.PkgPath() == "sync" || held.PkgPath() == "sync/atomic" {
			return faultf("%v has unexported fields beside a %v, so they may change while they are read", t, held)
		}
	}
	return nil
}

var jsonPair = newPair("JSON", json.Marshaler.MarshalJSON, json.Unmarshaler.UnmarshalJSON,
	func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("MarshalJSON") },
	func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("UnmarshalJSON") })

// storesItselfAsJSON reports whether a struct's JSON pair is the better way to its
// unexported fields: it has no other fields, or its contents were refused. The
// JSON of exported fields goes by their tags, which an outline would not see change.
func storesItselfAsJSON(t reflect.Type, refusal error) bool {
	if t.Kind() != reflect.Struct || protoMethod.declaredBy(t) || !jsonPair.out.declaredBy(t) || !jsonPair.in.declaredBy(t) {
		return false
	}
	fields := slices.Collect(t.Fields())
	return slices.ContainsFunc(fields, func(f reflect.StructField) bool { return !holdsNoData(f) && isPrivate(t, f) }) &&
		(refusal != nil || !slices.ContainsFunc(fields, reflect.StructField.IsExported))
}

// fillByJSON writes a value as the text of its JSON if that brings it back, and
// otherwise by its contents. JSON is often meant for display, and rounds or hides.
func fillByJSON(p *plan, refusal error) {
	contents := p.orRefusal(refusal)
	if refusal != nil {
		p.shape, p.parts, p.fields, p.own = "JSON", nil, nil, "JSON marshaler"
	}
	name := "the JSON unmarshaler of " + p.typ.String()
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
		value, back := reflect.NewAt(p.typ, ptr), reflect.New(p.typ)
		if isZero(ptr, p.typ.Size()) {
			e.null()
			return nil
		}
		var text string
		if guarded(name, func() error {
			data, err := jsonPair.marshal(value.Interface())
			if text = string(data); err != nil {
				return err
			}
			return jsonPair.unmarshal(back.Interface(), data)
		}) == nil && alike(value, back, map[[2]unsafe.Pointer]bool{}) {
			return e.string(text)
		}
		return contents.encode(e, ptr)
	}
	p.decode = func(d *decoder, ptr unsafe.Pointer) error {
		if d.skipNull() {
			return nil
		}
		if d.major() == majorMap {
			return contents.decode(d, ptr)
		}
		text, err := d.string()
		if err != nil {
			return err
		}
		return guarded(name, func() error { return jsonPair.unmarshal(reflect.NewAt(p.typ, ptr).Interface(), []byte(text)) })
	}
}

// alike is reflect.DeepEqual, but takes a function or a channel that an unmarshaler has made anew.
func alike(a, b reflect.Value, compared map[[2]unsafe.Pointer]bool) bool {
	if !a.IsValid() || !b.IsValid() || a.Type() != b.Type() {
		return !a.IsValid() && !b.IsValid()
	}
	all := func(n int, part func(reflect.Value, int) reflect.Value) bool {
		for i := range n {
			if !alike(part(a, i), part(b, i), compared) {
				return false
			}
		}
		return true
	}
	switch a.Kind() {
	case reflect.Func, reflect.Chan:
		return a.IsNil() == b.IsNil()
	case reflect.Interface:
		return alike(a.Elem(), b.Elem(), compared)
	case reflect.Pointer:
		pair := [2]unsafe.Pointer{a.UnsafePointer(), b.UnsafePointer()}
		if pair[0] == pair[1] || compared[pair] {
			return true
		}
		compared[pair] = true
		return alike(a.Elem(), b.Elem(), compared)
	case reflect.Struct:
		return all(a.NumField(), reflect.Value.Field)
	case reflect.Array:
		return all(a.Len(), reflect.Value.Index)
	case reflect.Slice:
		return a.IsNil() == b.IsNil() && a.Len() == b.Len() && all(a.Len(), reflect.Value.Index)
	case reflect.Map:
		for entries := a.MapRange(); entries.Next(); {
			if !alike(entries.Value(), b.MapIndex(entries.Key()), compared) {
				return false
			}
		}
		return a.IsNil() == b.IsNil() && a.Len() == b.Len()
	}
	return a.Equal(b)
}

// isZero goes by the bits, since reflect takes a negative zero for zero.
func isZero(ptr unsafe.Pointer, size uintptr) bool {
	return !slices.ContainsFunc(unsafe.Slice((*byte)(ptr), size), func(b byte) bool { return b != 0 })
}
