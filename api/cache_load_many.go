package api

import (
	"context"
	"reflect"

	"github.com/keyactor/keyactor/actors/cache"
)

// batchLoader is CacheOptions.LoadMany in either form. It calls found for each key that has a value.
type batchLoader[K, V any] func(ctx context.Context, keys []K, found func(index int, value V)) error

// batchLoaderOf checks the type of a LoadMany. It uses reflection, since it cannot name map[K]V.
func batchLoaderOf[K, V any](given any) (batchLoader[K, V], error) {
	load, keyType, valueType := reflect.ValueOf(given), reflect.TypeFor[K](), reflect.TypeFor[V]()
	returns := func(result reflect.Type) bool {
		return load.CanConvert(reflect.FuncOf(
			[]reflect.Type{reflect.TypeFor[context.Context](), reflect.TypeFor[[]K]()}, []reflect.Type{result, reflect.TypeFor[error]()}, false))
	}
	keyed := keyType.Comparable() && returns(reflect.MapOf(keyType, valueType))
	if !keyed && !returns(reflect.TypeFor[[]V]()) || load.IsNil() {
		return nil, require(false, "LoadMany is nil or has the wrong type, %T; it must be a func(context.Context, []%v) that returns (map[%[2]v]%v, error) or ([]%[3]v, error)",
			given, keyType, valueType)
	}
	return func(ctx context.Context, keys []K, found func(int, V)) error {
		// The function may sort the keys that it is given.
		results := load.Call([]reflect.Value{reflect.ValueOf(&ctx).Elem(), reflect.ValueOf(append([]K(nil), keys...))})
		values := results[0]
		err, _ := reflect.TypeAssert[error](results[1])
		if !keyed && values.Len() != len(keys) {
			if err != nil {
				return err
			}
			return require(false, "LoadMany returned %d values for %d keys", values.Len(), len(keys))
		}
		for i := range keys {
			var value reflect.Value
			if keyed {
				value = values.MapIndex(reflect.ValueOf(&keys[i]).Elem())
			} else if err == nil {
				value = values.Index(i)
			}
			if value.IsValid() {
				typed, _ := reflect.TypeAssert[V](value) // A nil interface is the zero value.
				found(i, typed)
			}
		}
		return err
	}, nil
}

func (load batchLoader[K, V]) forMemo(snapshot func(key string, argument K) K) func(context.Context, []string, []cache.Argument) (map[string]result[K, V], error) {
	return func(ctx context.Context, keys []string, given []cache.Argument) (map[string]result[K, V], error) {
		arguments, kept := make([]K, len(keys)), make([]K, len(keys))
		for i, key := range keys {
			arguments[i], _ = given[i].(K)
			kept[i] = snapshot(key, arguments[i])
		}
		results := make(map[string]result[K, V], len(keys))
		return results, load(ctx, arguments, func(i int, value V) { results[keys[i]] = result[K, V]{kept[i], value} })
	}
}

func forCache[K comparable, V any](load batchLoader[K, V]) func(context.Context, []K, []cache.Argument) (map[K]V, error) {
	return func(ctx context.Context, keys []K, _ []cache.Argument) (map[K]V, error) {
		values := make(map[K]V, len(keys))
		return values, load(ctx, keys, func(i int, value V) { values[keys[i]] = value })
	}
}
