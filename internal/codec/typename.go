package codec

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"reflect"
	"strings"
)

// typeName tells t from all other types, in the same words in each process.
// Unlike t.String, it gives packages by their whole path.
func typeName(t reflect.Type) string {
	if t.Name() != "" {
		if t.PkgPath() == "" {
			return t.Name()
		}
		name := t.PkgPath() + "." + t.Name()
		return name + localSuffix(t, name)
	}
	switch t.Kind() {
	case reflect.Pointer:
		return "*" + typeName(t.Elem())
	case reflect.Slice:
		return "[]" + typeName(t.Elem())
	case reflect.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), typeName(t.Elem()))
	case reflect.Map:
		return "map[" + typeName(t.Key()) + "]" + typeName(t.Elem())
	case reflect.Struct:
		var fields []string
		for f := range t.Fields() {
			fields = append(fields, fieldDeclaration(f))
		}
		return "struct{" + strings.Join(fields, "; ") + "}"
	}
	if t == reflect.TypeFor[any]() {
		return "any"
	}
	return t.String()
}

func fieldDeclaration(f reflect.StructField) string {
	text := f.Name + " " + typeName(f.Type)
	if f.PkgPath != "" {
		text = f.PkgPath + "." + text
	}
	if f.Anonymous {
		text += " embedded"
	}
	if f.Tag != "" {
		text += fmt.Sprintf(" %q", f.Tag)
	}
	return text
}

// localSuffix tells apart types of one name that are declared in different
// functions. Reflection shows no difference between them, but the compiler
// numbers them and hashes the numbered name into the type's descriptor. A type
// whose hash is that of its plain name needs no suffix.
//
// Should a compiler hash differently, all types get a suffix, which costs misses
// and no wrong answer. Should the hash be gone, compiler.dynamic refuses a twin.
func localSuffix(t reflect.Type, name string) string {
	descriptor := reflect.Indirect(reflect.ValueOf(t)).FieldByName("t")
	if descriptor.Kind() != reflect.Struct {
		return ""
	}
	hash := descriptor.FieldByName("Hash")
	plain := sha256.Sum256([]byte(name))
	plain[0] ^= 0xff
	if !hash.CanUint() || hash.Uint() == uint64(binary.LittleEndian.Uint32(plain[:])) {
		return ""
	}
	return fmt.Sprintf("#%08x", hash.Uint())
}
