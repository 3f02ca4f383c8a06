package api

import (
	"reflect"

	"github.com/keyactor/keyactor/actors/cache"
)

// sharesMemory reports whether a copy of an A can be changed through the original.
func sharesMemory[A any]() bool {
	return holds(reflect.TypeFor[A](), func(t reflect.Type) bool {
		kind := t.Kind()
		return kind == reflect.Map || kind == reflect.Slice || kind == reflect.Pointer || kind == reflect.Interface
	})
}

// snapshot returns the argument for an entry to hold. The function and its caller may
// change the original, so this is a copy wherever one can be made.
func (m *Memo[A, V]) snapshot(key string, argument A) A {
	if !m.shared {
		return argument
	}
	if rebuilt, err := m.keys.Decode([]byte(key)); err == nil {
		return rebuilt
	}
	// What CacheKey leaves out may be in use elsewhere, so it is read only if a store needs it anyway.
	if m.table != nil {
		if rebuilt, err := m.keys.Decode(m.keys.Args(argument)); err == nil && m.hasKey(rebuilt, key) {
			return rebuilt
		}
	}
	return argument
}

// asKeyed returns an entry's argument. It reports false if the key does not give
// it, and the one that the entry holds has changed or could not be stored.
func (m *Memo[A, V]) asKeyed(key string, held A) (A, bool) {
	if rebuilt, err := m.keys.Decode([]byte(key)); err == nil {
		return rebuilt, true
	}
	return held, m.hasKey(held, key)
}

func (m *Memo[A, V]) hasKey(argument A, key string) bool {
	encoded, err := m.keys.Append(nil, argument)
	return err == nil && string(encoded) == key
}

func (m *Memo[A, V]) entry(e cache.Entry[string, result[A, V]]) (Entry[A, V], bool) {
	argument, known := m.asKeyed(e.Key, e.Value.argument)
	if !known {
		// Memory may have the argument that the store lacks.
		if inMemory, ok := m.core.Peek(e.Key); ok {
			argument, known = m.asKeyed(e.Key, inMemory.argument)
		}
	}
	return entryWith(e, argument, e.Value.value), known
}

// unlessChanged guards PerEntry. A changed argument would give the entry the wrong
// tags, and an invalidation would miss it, so such a value is not kept.
func (m *Memo[A, V]) unlessChanged(perEntry func(string, result[A, V]) cache.Limits) func(string, result[A, V]) cache.Limits {
	if perEntry == nil || !m.shared {
		return perEntry
	}
	return func(key string, r result[A, V]) cache.Limits {
		var known bool
		if r.argument, known = m.asKeyed(key, r.argument); !known {
			return cache.Limits{MaxAge: -1}
		}
		return perEntry(key, r)
	}
}
