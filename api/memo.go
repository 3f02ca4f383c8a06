package api

import (
	"cmp"
	"context"
	"iter"
	"unsafe"

	"github.com/keyactor/keyactor/actors"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/hub"
	"github.com/keyactor/keyactor/internal/resident"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

// keyBufferSize is the longest key that a hit builds without allocating.
const keyBufferSize = 256

// Memo is a [Cache] of a function's results, keyed by the contents of its argument.
type Memo[A, V any] struct {
	core *actors.Cache[string, result[A, V]]
	keys *codec.Keys[A]
	fn   func(context.Context, A) (V, error)
	wholeCache
}

// result is what a memo holds for one key.
type result[A, V any] struct {
	argument A
	value    V
}

// Argument implements [spec.Described].
func (r *result[A, V]) Argument() any { return r.argument }

// SetArgument names a result that has no value, because it was not found.
func (r *result[A, V]) SetArgument(argument resident.Key) { r.argument, _ = argument.(A) }

// Memoize creates a memo of fn. Its argument may hold structs, slices, maps and
// pointers: equal contents are one key. One with a method CacheKey() any is keyed
// by that alone. A type that cannot be keyed faithfully is refused.
func Memoize[A, V any](rt *Runtime, name string, fn func(context.Context, A) (V, error), options CacheOptions[A, V]) (*Memo[A, V], error) {
	m := &Memo[A, V]{fn: fn}
	err := rt.hub().Add(hub.Memo, name, func(part *hub.Part) (err error) {
		if err = cmp.Or(require(fn != nil, "fn is nil"), options.validate()); err != nil {
			return err
		}
		if m.keys, err = codec.NewKeys[A](); err != nil {
			return err
		}
		config := cacheSpec(name, &options, func(_ string, r result[A, V]) (A, V) { return r.argument, r.value })
		config.Describe = describeKey(m.keys)
		if config.Storage, err = memoStorage(rt, part, &options, m.keys); err != nil {
			return err
		}
		if m.core, err = actors.NewCache(rt.hub().Env(), config); err != nil {
			return err
		}
		m.register(rt, part, m.core, m.route)
		part.Entries, part.Unmeasured = untypedEntries(m.Entries), !config.Measured
		return nil
	})
	if err != nil {
		return nil, err
	}
	return m, nil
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
	// Fresh does not keep its key, so that needs no copy.
	if r := m.core.Fresh(unsafe.String(unsafe.SliceData(key), len(key))); r != nil {
		return r.value, nil
	}
	r, err := m.core.Get(ctx, string(key), m.loader(argument))
	return r.value, err
}

func (m *Memo[A, V]) loader(argument A) spec.Load[string, result[A, V]] {
	return func(ctx context.Context, _ string) (result[A, V], error) {
		value, err := m.fn(ctx, argument)
		return result[A, V]{argument, value}, err
	}
}

// Invalidate is [Cache.Invalidate] for the result of one argument.
func (m *Memo[A, V]) Invalidate(ctx context.Context, argument A) (int, error) {
	key, err := m.keys.Append(nil, argument)
	if err != nil {
		return 0, err
	}
	return m.core.Invalidate(ctx, string(key), nil)
}

// InvalidateFunc is [Cache.InvalidateFunc]. An entry's Key is the argument.
func (m *Memo[A, V]) InvalidateFunc(ctx context.Context, match func(Entry[A, V]) bool) (int, error) {
	return invalidateWhere(ctx, m.core, match, m.entry)
}

// Entries is [Cache.Entries]. An entry's Key is the argument.
func (m *Memo[A, V]) Entries(ctx context.Context) iter.Seq2[Entry[A, V], error] {
	return converted(m.core.Entries(ctx), m.entry)
}

// entry rebuilds the argument where it can, since its caller may have changed the one that is held.
func (m *Memo[A, V]) entry(e spec.Entry[string, result[A, V]]) Entry[A, V] {
	argument, err := m.keys.Decode([]byte(e.Key))
	if err != nil {
		argument = e.Value.argument
	}
	return entryWith(e, argument, e.Value.value)
}

func (m *Memo[A, V]) route(message any, sender hub.Sender) bool {
	switch message := message.(type) {
	case *messages.Get:
		given := message.Key
		deliver := func(r result[A, V], err error) bool {
			return sender.Reply(&messages.Value{Key: given, Value: boxed(r.value, err), Err: err})
		}
		if argument, key, err := typedKey(m.keys, "Key", given); err != nil {
			deliver(result[A, V]{}, err)
		} else {
			m.core.TellGet(key, m.loader(argument), deliver)
		}
	case *messages.Invalidate:
		deliver := invalidatedReply(message.Key, sender)
		if _, key, err := typedKey(m.keys, "Key", message.Key); err != nil {
			deliver(0, err)
		} else {
			_, _ = m.core.Invalidate(context.Background(), key, deliver)
		}
	default:
		return m.routeWhole(message, sender)
	}
	return true
}

// typedKey returns a message's field as an argument, with its key.
func typedKey[A any](keys *codec.Keys[A], field string, given any) (argument A, key string, err error) {
	if argument, err = typed[A](field, given); err != nil {
		return argument, "", err
	}
	encoded, err := keys.Append(nil, argument)
	return argument, string(encoded), err
}

// describeKey rebuilds the argument of a key for events, or gives nil.
func describeKey[A any](keys *codec.Keys[A]) func(string) any {
	return func(key string) any { return boxed(keys.Decode([]byte(key))) }
}
