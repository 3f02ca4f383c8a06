package sortkey

import (
	"database/sql/driver"
	"reflect"
)

// maxWrappers ends the walk of a wrapper that holds itself.
const maxWrappers = 16

const protobufWrappers = "google.golang.org/protobuf/types/known/wrapperspb"

// wrapper says which fields of a struct have its value, and whether that is not null.
type wrapper struct {
	value int
	// valid is always if the struct has no null.
	valid int
}

const always = -1

// unwrap returns the value inside all wrappers. For a null that is a zero value,
// which is good for its type only, or the invalid Value if the type is unknown.
func unwrap(v reflect.Value) (_ reflect.Value, null bool) {
	for range maxWrappers {
		switch v.Kind() {
		case reflect.Interface:
			v = v.Elem()
		case reflect.Pointer:
			if v.IsNil() {
				v, null = reflect.Zero(v.Type().Elem()), true
			} else {
				v = v.Elem()
			}
		case reflect.Struct:
			w := shapeOf(v.Type()).wrapper
			if w == nil {
				return v, null
			}
			if w.valid != always && !v.Field(w.valid).Bool() {
				v, null = reflect.Zero(v.Type()), true
			}
			v = v.Field(w.value)
		default:
			return v, null
		}
	}
	return v, null
}

// wrapperOf returns nil for a type that is no wrapper.
func wrapperOf(t reflect.Type) *wrapper {
	if t.Kind() != reflect.Struct {
		return nil
	}
	if t.NumField() == 1 && t.Field(0).Anonymous && t.Field(0).IsExported() {
		return &wrapper{value: 0, valid: always}
	}
	if value, ok := t.FieldByName("Value"); ok && t.PkgPath() == protobufWrappers {
		return &wrapper{value: value.Index[0], valid: always}
	}
	// In a struct that is not meant for SQL, Valid could mean anything.
	if t.NumField() != 2 || !has[driver.Valuer](t) {
		return nil
	}
	for valid := range 2 {
		if flag := t.Field(valid); flag.Name == "Valid" && flag.Type.Kind() == reflect.Bool && t.Field(1-valid).IsExported() {
			return &wrapper{value: 1 - valid, valid: valid}
		}
	}
	return nil
}
