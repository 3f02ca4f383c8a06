package messages

import (
	"reflect"
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"
)

// Hash lets a consistent-hash router send all the requests for one key to one routee.
// It does not show the key, and may differ between versions of keyactor.
func (m *Get) Hash() string { return hashOf(m.Key) }

// Hash is as for [Get].
func (m *Compute) Hash() string { return hashOf(m.Key) }

// Hash is as for [Get].
func (m *Put) Hash() string { return hashOf(m.Key) }

// Hash is as for [Get].
func (m *Invalidate) Hash() string { return hashOf(m.Key) }

// Hash is as for [Get].
func (m *Ask) Hash() string { return hashOf(m.Key) }

// Hash is as for [Get], by the filter.
func (m *Page) Hash() string { return hashOf(m.Filter) }

// Hash is as for [Get], by the ID.
func (m *Track) Hash() string { return hashOf(m.ID) }

// Hash is as for [Track].
func (m *Do) Hash() string { return hashOf(m.ID) }

// Hash is as for [Track].
func (m *Lookup) Hash() string { return hashOf(m.ID) }

// Hash is as for [Track].
func (m *Complete) Hash() string { return hashOf(m.ID) }

// Hash is as for [Track].
func (m *Fail) Hash() string { return hashOf(m.ID) }

// Hash is as for [Track].
func (m *Halt) Hash() string { return hashOf(m.ID) }

// Hash is as for [Track].
func (m *Release) Hash() string { return hashOf(m.ID) }

// Hash is as for [Track].
func (m *Resolve) Hash() string { return hashOf(m.ID) }

// hashDepth is how many levels of a key count. It also ends a cycle.
const hashDepth = 8

func hashOf(key any) string { return strconv.FormatUint(hash(reflect.ValueOf(key), hashDepth), 36) }

// hash agrees for keys that a receiver takes for one: 7 and int64(7), a string
// and its bytes, or two pointers to the same contents.
func hash(key reflect.Value, depth int) uint64 {
	if !key.IsValid() || depth == 0 || (key.Kind() == reflect.Pointer && key.IsNil()) {
		return 0
	}
	if key.CanInterface() {
		switch known := key.Interface().(type) {
		case interface{ CacheKey() any }:
			return hash(reflect.ValueOf(known.CacheKey()), depth-1)
		case time.Time:
			return uint64(known.UnixNano())
		}
	}
	switch {
	case key.CanInt():
		return uint64(key.Int())
	case key.CanUint():
		return key.Uint()
	case key.CanFloat():
		return hashFloat(key.Float())
	}
	switch key.Kind() {
	case reflect.Bool:
		return xxhash.Sum64String(strconv.FormatBool(key.Bool()))
	case reflect.String:
		return xxhash.Sum64String(key.String())
	case reflect.Pointer:
		return hash(key.Elem(), depth-1)
	case reflect.Interface:
		// What has methods, such as a context, may not be part of the key.
		if key.NumMethod() == 0 {
			return hash(key.Elem(), depth)
		}
	case reflect.Slice, reflect.Array, reflect.Map, reflect.Struct:
		return hashParts(key, depth-1)
	}
	return 0
}

func hashFloat(number float64) uint64 {
	switch {
	case number < 0 && number == float64(int64(number)):
		return uint64(int64(number))
	case number >= 0 && number == float64(uint64(number)):
		return uint64(number)
	}
	return xxhash.Sum64String(strconv.FormatFloat(number, 'g', -1, 64))
}

func hashParts(key reflect.Value, depth int) (sum uint64) {
	const prime = 1099511628211
	switch {
	case key.Kind() == reflect.Slice && key.Type().Elem().Kind() == reflect.Uint8:
		return xxhash.Sum64(key.Bytes())
	case key.Kind() == reflect.Map:
		for name, value := range key.Seq2() {
			sum += hash(name, depth)*prime ^ hash(value, depth)
		}
	case key.Kind() == reflect.Struct:
		public := false
		for field := range key.Type().Fields() {
			public = public || field.IsExported()
		}
		// Beside exported fields, the others are often a cache, as in a protobuf message.
		for field, value := range key.Fields() {
			if field.IsExported() || !public && field.Type != reflect.TypeFor[time.Time]() {
				sum = sum*prime + hash(value, depth)
			}
		}
	default:
		for i := range key.Len() {
			sum = sum*prime + hash(key.Index(i), depth)
		}
	}
	return sum
}
