package api

import (
	"fmt"
	"reflect"
)

// checkKey refuses a key that a map could not find again.
func checkKey[K comparable](key K) (err error) {
	defer func() {
		if recover() != nil {
			err = fmt.Errorf("%w: the key holds a slice, map or function; use Memoize for such keys", ErrInvalid)
		}
	}()
	if same := key; same != key {
		return fmt.Errorf("%w: the key holds a NaN", ErrInvalid)
	}
	return nil
}

func holdsInterface[K comparable]() bool {
	return holds(reflect.TypeFor[K](), func(t reflect.Type) bool { return t.Kind() == reflect.Interface })
}

// comparesByAddress reports whether two Ks with the same contents may differ under ==.
func comparesByAddress[K comparable]() bool {
	return holds(reflect.TypeFor[K](), func(t reflect.Type) bool {
		return t.Kind() == reflect.Interface || t.Kind() == reflect.Pointer
	})
}

// holds reports whether the type, or one that is laid out inside it, matches.
func holds(t reflect.Type, match func(reflect.Type) bool) bool {
	switch {
	case match(t):
		return true
	case t.Kind() == reflect.Array:
		return holds(t.Elem(), match)
	case t.Kind() == reflect.Struct:
		for field := range t.Fields() {
			if holds(field.Type, match) {
				return true
			}
		}
	}
	return false
}
