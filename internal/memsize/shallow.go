package memsize

import "reflect"

// Shallow estimates the bytes of a value and of the blocks that it refers to
// directly. It reads none of those blocks, so others may be writing to them. A
// map or a channel counts as empty, since even its length is behind a pointer.
func Shallow[T any](value T) int64 {
	root := reflect.ValueOf(&value).Elem()
	return int64(root.Type().Size() + referredTo(root))
}

func referredTo(value reflect.Value) (bytes uintptr) {
	if layoutOf(value.Type()).flat() {
		return 0
	}
	switch value.Kind() {
	case reflect.String:
		return uintptr(value.Len())
	case reflect.Slice:
		return uintptr(value.Cap()) * value.Type().Elem().Size()
	case reflect.Struct:
		for i := range value.NumField() {
			bytes += referredTo(value.Field(i))
		}
		return bytes
	case reflect.Array:
		for i := range value.Len() {
			bytes += referredTo(value.Index(i))
		}
		return bytes
	}
	switch {
	case value.IsNil():
		return 0
	case value.Kind() == reflect.Interface:
		// What an interface holds never changes.
		return value.Elem().Type().Size() + referredTo(value.Elem())
	case value.Kind() == reflect.Pointer:
		return value.Type().Elem().Size()
	case value.Kind() == reflect.Map:
		return mapBytes
	}
	return channelBytes
}
