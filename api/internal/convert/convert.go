// Package convert gives the untyped fields of messages their types.
package convert

import (
	"math"
	"math/big"
	"reflect"

	"github.com/keyactor/keyactor/internal/engine"
)

// Field returns a message's field as a T, converted if that loses nothing. Nil stands for a T that can be nil.
func Field[T any](field string, value any) (T, error) {
	result, ok := value.(T)
	if ok {
		return result, nil
	}
	if result, ok = lossless[T](value); ok {
		return result, nil
	}
	want := reflect.TypeFor[T]()
	switch want.Kind() {
	case reflect.Interface, reflect.Pointer, reflect.Map, reflect.Slice:
		ok = value == nil
	}
	if !ok {
		return result, engine.Invalid("%s has type %T; it must be %v", field, value, want)
	}
	return result, nil
}

// lossless returns a number, text or truth value as a T, if that loses nothing.
// A constant in a field of type any becomes an int or a string, whatever its reader wants.
func lossless[T any](value any) (result T, ok bool) {
	from, to := reflect.ValueOf(value), reflect.ValueOf(&result).Elem()
	if !from.IsValid() || !from.CanConvert(to.Type()) {
		return result, false
	}
	// A UserID where an OrderID belongs is a mistake, whatever its number.
	if from.Type().PkgPath() != "" && to.Type().PkgPath() != "" {
		return result, false
	}
	converted := from.Convert(to.Type())
	if before, after := exactly(from), exactly(converted); before != nil && after != nil {
		ok = before.Cmp(after) == 0
	} else {
		ok = isText(from) && isText(to) || from.Kind() == reflect.Bool && to.Kind() == reflect.Bool
	}
	if ok {
		to.Set(converted)
	}
	return result, ok
}

// exactly returns nil for what is not a number.
func exactly(number reflect.Value) *big.Float {
	switch {
	case number.CanInt():
		return new(big.Float).SetInt64(number.Int())
	case number.CanUint():
		return new(big.Float).SetUint64(number.Uint())
	case number.CanFloat() && !math.IsNaN(number.Float()):
		return big.NewFloat(number.Float())
	}
	return nil
}

func isText(value reflect.Value) bool {
	return value.Kind() == reflect.String || value.Kind() == reflect.Slice && value.Type().Elem().Kind() == reflect.Uint8
}
