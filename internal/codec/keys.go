package codec

import (
	"fmt"
	"reflect"
	"sync"
	"unsafe"

	"github.com/keyactor/keyactor/internal/codec/outline"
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
// [store.MaxKeySize] bytes. A larger argument, of up to [store.MaxValueSize], is
// keyed by its digest. An error wraps [messages.ErrInvalid], and comes with dst as
// it was. dst does not escape, so it may be on the caller's stack.
func (k *Keys[A]) Append(dst []byte, arg A) ([]byte, error) {
	return k.append(dst, arg, store.MaxValueSize)
}

// Undigested returns the key of arg, and fails where that would be a digest.
func (k *Keys[A]) Undigested(arg A) ([]byte, error) { return k.append(nil, arg, store.MaxKeySize) }

func (k *Keys[A]) append(dst []byte, arg A, limit int) ([]byte, error) {
	s := k.scratch.Get().(*keyScratch[A])
	s.arg, s.encoder.limit = arg, limit
	err := s.encoder.value(k.plan, unsafe.Pointer(&s.arg))
	buf := s.encoder.buf
	switch {
	case err != nil:
		err = unkeyable[A](err)
	case len(buf) > store.MaxKeySize:
		dst = appendDigest(dst, buf)
	default:
		dst = append(dst, buf...)
	}
	if cap(buf) <= maxPooledBuffer {
		*s = keyScratch[A]{encoder: encoder{buf: buf[:0]}}
		k.scratch.Put(s)
	}
	return dst, err
}

// Decode rebuilds an argument from its key or from the result of [Keys.Args]. It
// fails for a key that is a digest or holds the result of a CacheKey method, and for
// a dynamic type that this program lacks. A field for a context stays nil.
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

// Args encodes the whole of arg, with what its CacheKey methods leave out, and
// compresses a large one. It returns nil if that is not possible, or if the key
// already is the argument.
func (k *Keys[A]) Args(arg A) []byte {
	s := &keyScratch[A]{encoder{limit: store.MaxValueSize, whole: true}, arg}
	err := s.encoder.value(k.plan, unsafe.Pointer(&s.arg))
	if err != nil || !s.encoder.metCacheKey && len(s.encoder.buf) <= store.MaxKeySize {
		return nil
	}
	return packArgs(s.encoder.buf)
}

// Outline describes how an A is keyed. It is made anew by each call.
func (k *Keys[A]) Outline() *outline.Outline { return k.plan.outline() }

// Signature is a short hash of the shape of A, the same in each process.
func (k *Keys[A]) Signature() string { return k.signature }
