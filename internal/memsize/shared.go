package memsize

import (
	"reflect"
	"strings"
	"time"
)

const protobuf = "google.golang.org/protobuf/"

// processWide reports whether a pointer of the type leads to something that is
// shared by all values that mention it, and outlives them.
func processWide(pointer reflect.Type) bool {
	target := pointer.Elem()
	switch target.PkgPath() {
	case protobuf + "internal/filedesc", protobuf + "reflect/protoregistry", "internal/abi", "runtime", "crypto/elliptic":
		return true
	case protobuf + "internal/impl":
		return strings.HasSuffix(target.Name(), "Info")
	}
	// A reflect.Type is a pointer too.
	return target == reflect.TypeFor[time.Location]() || pointer == reflect.TypeOf(target)
}

// opaque reports whether nothing behind a struct's fields is followed. Other
// goroutines change the types of sync at any time, and a handle's value is interned.
func opaque(t reflect.Type) bool {
	return t.PkgPath() == "sync" || t.PkgPath() == "sync/atomic" || t.PkgPath() == "unique"
}
