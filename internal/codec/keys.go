package codec

import (
	"fmt"
	"reflect"
	"sync"
	"unsafe"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// maxPooledBuffer keeps one large key from holding on to its memory.
const maxPooledBuffer = 64 << 10

// Keys makes keys of arguments of type A. It is safe for concurrent use.
type Keys[A any] struct {
	plan      *plan
	signature string
	custom    bool
	scratch   sync.Pool
}

// keyScratch is what a plan's functions would force onto the heap with each call.
type keyScratch[A any] struct {
	encoder encoder
	arg     A
}

// NewKeys fails with [messages.ErrInvalid] if A cannot be keyed faithfully.
func NewKeys[A any]() (*Keys[A], error) {
	p, err := newCompiler(true).compile(reflect.TypeFor[A]())
	if err != nil {
		return nil, unkeyable[A](err)
	}
	k := &Keys[A]{plan: p, signature: p.signature()}
	p.walk(func(p *plan, _ int) { k.custom = k.custom || p.custom })
	k.scratch.New = func() any { return new(keyScratch[A]) }
	return k, nil
}

func unkeyable[A any](err error) error {
	return fmt.Errorf("%w: cannot make a key of %v: %w; a method CacheKey() any can say what identifies the argument",
		messages.ErrInvalid, reflect.TypeFor[A](), err)
}

// Append appends the key of arg, which is canonical CBOR of at most
// [store.MaxKeySize] bytes. An error wraps [messages.ErrInvalid], and comes with
// dst as it was. dst does not escape, so it may be on the caller's stack.
func (k *Keys[A]) Append(dst []byte, arg A) ([]byte, error) {
	s := k.scratch.Get().(*keyScratch[A])
	s.arg, s.encoder.limit = arg, store.MaxKeySize
	err := s.encoder.value(k.plan, unsafe.Pointer(&s.arg))
	buf := s.encoder.buf
	if err == nil {
		dst = append(dst, buf...)
	} else {
		err = unkeyable[A](err)
	}
	if cap(buf) <= maxPooledBuffer {
		*s = keyScratch[A]{encoder: encoder{buf: buf[:0]}}
		k.scratch.Put(s)
	}
	return dst, err
}

// Decode rebuilds an argument from its key or from the result of [Keys.Args]. It
// fails for a key that holds the result of a CacheKey method, and for a dynamic
// type that is neither a common one nor has been keyed by k.
func (k *Keys[A]) Decode(data []byte) (A, error) {
	arg, err := decodeAs[A](k.plan, data)
	if err != nil {
		err = fmt.Errorf("cannot decode an argument of type %v: %w", k.plan.typ, err)
	}
	return arg, err
}

// Custom reports whether some part of an argument may be keyed by a CacheKey
// method. That is so wherever A holds an interface.
func (k *Keys[A]) Custom() bool { return k.custom }

// Args encodes the whole of arg, with what its CacheKey methods leave out. It
// returns nil if that is not possible, or if the key already is the argument.
func (k *Keys[A]) Args(arg A) []byte {
	if !k.custom {
		return nil
	}
	s := &keyScratch[A]{encoder{limit: store.MaxKeySize, whole: true}, arg}
	if s.encoder.value(k.plan, unsafe.Pointer(&s.arg)) != nil || !s.encoder.metCacheKey {
		return nil
	}
	return s.encoder.buf
}

// Signature is a short hash of the shape of A, the same in each process.
func (k *Keys[A]) Signature() string { return k.signature }
