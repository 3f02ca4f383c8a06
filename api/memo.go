package api

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"time"
	"unsafe"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/convert"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/peers"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/messages"
)

// keyBufferSize is the longest key that a hit builds without allocating.
const keyBufferSize = 256

// Memo is a [Cache] of a function's results, keyed by the contents of its argument.
type Memo[A, V any] struct {
	core *cache.Cache[string, result[A, V]]
	keys *codec.Keys[A]
	// fn is nil if the memo has LoadMany.
	fn func(context.Context, A) (V, error)
	// shared is true if an argument can change after it is keyed.
	shared bool
	// maxAge is zero except in the result of WithMaxAge.
	maxAge time.Duration
	wholeCache
}

// result is what a memo holds for one key.
type result[A, V any] struct {
	argument A
	value    V
}

// Argument implements [cache.Described].
func (r *result[A, V]) Argument() any { return r.argument }

// Result returns what the function returned.
func (r *result[A, V]) Result() any { return r.value }

// SetArgument names a result that has no value, because it was not found.
func (r *result[A, V]) SetArgument(argument cache.Argument) { r.argument, _ = argument.(A) }

// Memoize creates a memo of fn. Its argument may hold structs, slices, maps and
// pointers: equal contents are one key. One with a method CacheKey() any is keyed
// by that alone. A type that cannot be keyed faithfully is refused. With LoadMany, fn may be nil.
//
// Unexported fields count, and so do a time's zone and the type inside an interface. Nil
// differs from empty. The order of a map does not count, nor does a field of type
// context.Context. The two zeros are one key, and so are all NaNs. A call gets [ErrInvalid] for
// a cycle, a function or channel inside an interface, more than 10,000 levels, or more than 64
// MiB when encoded.
//
// PerEntry, InvalidateFunc and Entries see the argument as it was keyed, even if fn changes it.
// But the memo cannot copy one that has CacheKey, or one of more than 1 MiB without a Store. If
// such an argument no longer gives its key, it is lost. So is one from a Store that could not
// be encoded beside its key, or that holds a type which this process has not met; Size then
// gets the zero argument. With a lost argument, PerEntry is not called and the value is not
// kept, InvalidateFunc removes the entry untested, and Entries ends with [ErrStore].
func Memoize[A, V any](rt *Runtime, name string, fn func(context.Context, A) (V, error), options CacheOptions[A, V]) (*Memo[A, V], error) {
	m := &Memo[A, V]{fn: fn, shared: sharesMemory[A]()}
	err := rt.registry().Add(registry.Memo, name, func(component *registry.Component) (err error) {
		if err = cmp.Or(require(fn != nil || options.LoadMany != nil, "fn is nil"), options.validate()); err != nil {
			return err
		}
		if m.keys, err = codec.NewKeys[A](); err != nil {
			return err
		}
		config := cacheSpec(name, &options, func(_ string, r result[A, V]) (A, V) { return r.argument, r.value })
		config.Describe, config.PerEntry = describeKey(m.keys), m.unlessChanged(config.PerEntry)
		if options.LoadMany != nil {
			loadMany, err := batchLoaderOf[A, V](options.LoadMany)
			if err != nil {
				return err
			}
			m.fn, config.LoadMany = nil, loadMany.forMemo(m.snapshot)
		}
		if config.Storage, err = memoStorage(rt, component, &options, m.keys); err != nil {
			return err
		}
		contract := format.CacheContract[A, V](options.Codec)
		if err = m.join(rt, name, options.Peers, contract); err != nil {
			return err
		}
		if m.core, err = cache.New(rt.registry().Env(), config); err != nil {
			return err
		}
		m.register(rt, component, &m.core.Core, m.route, contract)
		component.Entries, component.Unmeasured = untypedEntries(m.core, m.entry), !config.Measured
		return nil
	})
	if err != nil {
		return nil, err
	}
	return m, nil
}

func (m *Memo[A, V]) join(rt *Runtime, name string, given Peers, contract func() (*format.Contract, error)) (err error) {
	m.fleet, err = joinFleet(rt, given, contract, peers.Component{
		Name: name, Local: m.route,
		PlaceOf: func(message any) ([]byte, error) { return placeOf(m.keys, message) },
		Drop: func(ctx context.Context, match func([]byte) bool) error {
			return dropPlaces(ctx, m.core, func(key string) []byte { return []byte(key) }, match)
		},
	})
	return err
}

// WithMaxAge is [Cache.WithMaxAge] for a memo.
func (m *Memo[A, V]) WithMaxAge(maxAge time.Duration) *Memo[A, V] {
	view := *m
	view.maxAge = maxAge
	return &view
}

// Call returns the function's result for the argument, as [Cache.Get] would.
// Do not change what the argument points to afterwards if the function may
// still be running: after ctx has ended, or with RefreshAfter.
func (m *Memo[A, V]) Call(ctx context.Context, argument A) (value V, err error) {
	var buffer [keyBufferSize]byte
	key, err := m.keys.Append(buffer[:0], argument)
	if err != nil {
		return value, err
	}
	// The copy keeps the buffer on the stack.
	if m.fleet != nil && !m.fleet.Serves(bytes.Clone(key)) {
		return fleetValue[V](ctx, m.fleet, &messages.Get{Key: argument, MaxAge: m.maxAge})
	}
	// Fresh does not keep its key, so that needs no copy.
	if r := m.core.Fresh(unsafe.String(unsafe.SliceData(key), len(key))); r != nil {
		return r.value, nil
	}
	found, err := m.core.Core.Read(ctx, string(key), m.source(argument, m.maxAge))
	return m.core.Value(found).value, err
}

// GetEntry is [Memo.Call] with the result's history. It tells a stale result from a fresh one.
func (m *Memo[A, V]) GetEntry(ctx context.Context, argument A) (entry Entry[A, V], err error) {
	key, err := m.keys.Append(nil, argument)
	if err != nil {
		return entry, err
	}
	if m.fleet != nil && !m.fleet.Serves(key) {
		return fleetEntry[A, V](ctx, m.fleet, argument, &peers.GetEntry{Key: argument, MaxAge: m.maxAge})
	}
	found, err := m.core.Core.Read(ctx, string(key), m.source(argument, m.maxAge))
	if err != nil {
		return entry, err
	}
	return entryWith(m.core.EntryOf(found), argument, m.core.Value(found).value), nil
}

func (m *Memo[A, V]) source(argument A, maxAge time.Duration) cache.Source {
	if m.fn == nil {
		return cache.Source{Argument: argument, MaxAge: maxAge}
	}
	return cache.Source{MaxAge: maxAge, Load: func(ctx context.Context, key string) (result[A, V], error) {
		kept := m.snapshot(key, argument)
		value, err := m.fn(ctx, argument)
		return result[A, V]{kept, value}, err
	}}
}

// Invalidate is [Cache.Invalidate] for the result of one argument.
func (m *Memo[A, V]) Invalidate(ctx context.Context, argument A) (int, error) {
	key, err := m.keys.Append(nil, argument)
	if err != nil {
		return 0, err
	}
	if m.fleet != nil {
		return m.fleet.remove(ctx, &messages.Invalidate{Key: argument})
	}
	return m.core.Core.Invalidate(ctx, string(key), nil)
}

// InvalidateFunc is [Cache.InvalidateFunc]. An entry's Key is the argument as it was keyed.
func (m *Memo[A, V]) InvalidateFunc(ctx context.Context, match func(Entry[A, V]) bool) (int, error) {
	return invalidateWhere(ctx, m.core, m.fleet, match, m.entry)
}

// Entries is [Cache.Entries]. An entry's Key is the argument.
func (m *Memo[A, V]) Entries(ctx context.Context) iter.Seq2[Entry[A, V], error] {
	return listEntries(m.core.Entries(ctx), m.entry)
}

// typedKey returns a message's field as an argument, with its key.
func typedKey[A any](keys *codec.Keys[A], field string, given any) (argument A, key string, err error) {
	if argument, err = convert.Field[A](field, given); err != nil {
		return argument, "", err
	}
	encoded, err := keys.Append(nil, argument)
	return argument, string(encoded), err
}

// describeKey rebuilds the argument of a key for events, or gives nil.
func describeKey[A any](keys *codec.Keys[A]) func(string) any {
	return func(key string) any { return boxed(keys.Decode([]byte(key))) }
}
