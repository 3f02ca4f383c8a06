package cache

import (
	"context"
	"hash/maphash"
	"unsafe"

	"github.com/keyactor/keyactor/internal/hitcount"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// holder is a value and its record in one allocation. The core passes the record
// around, also as the value itself before that is published. Every record is part of a holder.
type holder[K comparable, V any] struct {
	value  V
	record record[K]
}

func hold[K comparable, V any](value V) *record[K] { return &(&holder[K, V]{value: value}).record }

func holderOf[V any, K comparable](r *record[K]) *holder[K, V] {
	var h *holder[K, V]
	return (*holder[K, V])(unsafe.Add(unsafe.Pointer(r), -int(unsafe.Offsetof(h.record))))
}

// valueOf accepts nil.
func valueOf[V any, K comparable](r *record[K]) (value V) {
	if r != nil {
		value = holderOf[V](r).value
	}
	return value
}

// ValueIn returns the value of a record that a Cache[K, V] has given to its filter actor.
func ValueIn[K comparable, V any](r hitcount.Record) V { return r.(*holder[K, V]).value }

// whole is a holder as the core and the filter actor see it.
type whole[K comparable] interface {
	hitcount.Record
	head() *record[K]
	memoized() (memoized, bool)
	// userValue returns the value as the user knows it.
	userValue() any
}

// memoized is a memo's value.
type memoized interface {
	Described
	SetArgument(Argument)
	Result() any
}

func (h *holder[K, V]) head() *record[K] { return &h.record }

func (h *holder[K, V]) memoized() (memoized, bool) {
	result, ok := any(&h.value).(memoized)
	return result, ok
}

// Key implements [hitcount.Record].
func (h *holder[K, V]) Key() any {
	if result, ok := h.memoized(); ok {
		return result.Argument()
	}
	return h.record.deadline.Key
}

// keySeed serves all caches, because a record does not know its own.
var keySeed = maphash.MakeSeed()

// Hash implements [hitcount.Record].
func (h *holder[K, V]) Hash() uint64 { return maphash.Comparable(keySeed, h.record.deadline.Key) }

// Size implements [hitcount.Record].
func (h *holder[K, V]) Size() int64 { return h.record.terms.size }

// Marks implements [hitcount.Record].
func (h *holder[K, V]) Marks() *hitcount.Marks { return &h.record.marks }

func (h *holder[K, V]) userValue() any {
	if result, ok := h.memoized(); ok {
		return result.Result()
	}
	return h.value
}

// values does for the core what takes the type of the values.
type values[K comparable] interface {
	blank() *record[K]
	whole(*record[K]) whole[K]
	// load calls the Load of a Source.
	load(ctx context.Context, load any, key K) (*record[K], error)
}

type valuesOf[K comparable, V any] struct{}

func (valuesOf[K, V]) blank() *record[K]           { return &new(holder[K, V]).record }
func (valuesOf[K, V]) whole(r *record[K]) whole[K] { return holderOf[V](r) }

func (valuesOf[K, V]) load(ctx context.Context, load any, key K) (*record[K], error) {
	value, err := load.(Load[K, V])(ctx, key)
	if err != nil {
		return nil, err
	}
	return hold[K](value), nil
}

func holdAll[K comparable, V any](values map[K]V, err error) (map[K]*record[K], error) {
	held := make(map[K]*record[K], len(values))
	for key, value := range values {
		held[key] = hold[K](value)
	}
	return held, err
}

// overRecords returns the config for the core.
func (c *Config[K, V]) overRecords() Config[K, *record[K]] {
	core := Config[K, *record[K]]{Settings: c.Settings, Describe: c.Describe}
	core.Size = func(key K, r *record[K]) int64 { return c.Size(key, valueOf[V](r)) }
	if c.PerEntry != nil {
		core.PerEntry = func(key K, r *record[K]) Limits { return c.PerEntry(key, valueOf[V](r)) }
	}
	if c.LoadMany != nil {
		core.LoadMany = func(ctx context.Context, keys []K, arguments []Argument) (map[K]*record[K], error) {
			return holdAll(c.LoadMany(ctx, keys, arguments))
		}
	}
	if c.Dropped != nil {
		core.Dropped = func(r *record[K]) { c.Dropped(valueOf[V](r)) }
	}
	if c.OnRemove != nil {
		core.OnRemove = func(key K, r *record[K], cause messages.Cause) { c.OnRemove(key, valueOf[V](r), cause) }
	}
	if s := c.Storage; s != nil {
		core.Storage = &Storage[K, *record[K]]{
			Rows:   s.Rows,
			Encode: func(r *record[K]) (args, value []byte, err error) { return s.Encode(valueOf[V](r)) },
			Decode: func(stored *store.Record, data []byte) (*record[K], error) {
				value, err := s.Decode(stored, data)
				return hold[K](value), err
			},
		}
	}
	return core
}
