package codec

import (
	"reflect"
	"runtime"
	"strings"
	"sync"
	"unsafe"
)

// The source of package reflect promises to keep these three for linkname. The
// portable way to find a type by its name is to have users register each one.

//go:linkname typelinks reflect.typelinks
func typelinks() (sections []unsafe.Pointer, offsets [][]int32)

//go:linkname rtypeOff reflect.rtypeOff
func rtypeOff(section unsafe.Pointer, offset int32) unsafe.Pointer

//go:linkname toType reflect.toType
func toType(descriptor unsafe.Pointer) reflect.Type

// linked holds the types that linkedType has found, by name.
var linked sync.Map

// linkedType returns the one type in this program that has the [typeName], or nil.
func linkedType(name string) reflect.Type {
	if known, ok := linked.Load(name); ok {
		return known.(reflect.Type)
	}
	var found reflect.Type
	sections, offsets := typelinks()
	for i, section := range sections {
		for _, offset := range offsets[i] {
			// Only unnamed types are listed, but each named one has its pointer among them.
			t := toType(rtypeOff(section, offset))
			if t.Kind() == reflect.Pointer && !strings.HasPrefix(name, "*") {
				t = t.Elem()
			}
			if t == found || !mayBeNamed(t, name) || typeName(t) != name {
				continue
			}
			if found != nil {
				return nil
			}
			found = t
		}
	}
	if found == nil || !keepsItsMethods(found, map[reflect.Type]bool{}) {
		return nil
	}
	linked.Store(name, found)
	return found
}

// mayBeNamed spares most types the cost of typeName.
func mayBeNamed(t reflect.Type, name string) bool {
	for t.Name() == "" && hasElem(t) {
		t = t.Elem()
	}
	return strings.Contains(name, t.Name())
}

func hasElem(t reflect.Type) bool {
	kind := t.Kind()
	return kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Array || kind == reflect.Map
}

// keepsItsMethods reports whether t and its parts are safe to put in an interface.
// Where a program never does that itself, the linker drops the type's methods, and
// to call one ends the process. It keeps those that are looked up here otherwise.
func keepsItsMethods(t reflect.Type, seen map[reflect.Type]bool) bool {
	if seen[t] {
		return true
	}
	if seen[t] = true; t.Name() != "" && lostAMethod(reflect.PointerTo(t)) {
		return false
	}
	if t.Kind() == reflect.Struct {
		for f := range t.Fields() {
			if !keepsItsMethods(f.Type, seen) {
				return false
			}
		}
	}
	return (t.Kind() != reflect.Map || keepsItsMethods(t.Key(), seen)) && (!hasElem(t) || keepsItsMethods(t.Elem(), seen))
}

var telltaleMethods = []func(reflect.Type) (reflect.Method, bool){
	binaryPair.out.lookup, binaryPair.in.lookup, gobPair.out.lookup, gobPair.in.lookup, textPair.out.lookup, textPair.in.lookup,
	jsonPair.out.lookup, jsonPair.in.lookup, protoMethod.lookup,
	func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("CacheKey") },
	func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("String") },
	func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("Error") },
}

func lostAMethod(t reflect.Type) (lost bool) {
	defer func() { lost = recover() != nil || lost }() // A lookup panics if the method's own type is gone too.
	for _, lookup := range telltaleMethods {
		if m, ok := lookup(t); ok && runtime.FuncForPC(m.Func.Pointer()).Name() == "runtime.unreachableMethod" {
			return true
		}
	}
	return false
}
