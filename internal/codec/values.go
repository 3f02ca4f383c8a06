package codec

import (
	"fmt"
	"reflect"
	"unsafe"

	"github.com/keyactor/keyactor/internal/codec/outline"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Values stores results of type V as CBOR. It is safe for concurrent use.
type Values[V any] struct {
	plan      *plan
	signature string
}

// NewValues fails with [messages.ErrInvalid] if a V would lose data.
func NewValues[V any]() (*Values[V], error) {
	p, err := newCompiler(false).compile(reflect.TypeFor[V]())
	if err != nil {
		return nil, unstorable[V](err)
	}
	return &Values[V]{p, p.signature()}, nil
}

func unstorable[V any](err error) error {
	return fmt.Errorf("%w: cannot store a value of type %v: %w; the Codec option sets another encoding",
		messages.ErrInvalid, reflect.TypeFor[V](), err)
}

// Marshal encodes value in at most [store.MaxValueSize] bytes. It fails with
// [messages.ErrInvalid] where the value would not come back as it is.
func (v *Values[V]) Marshal(value V) ([]byte, error) {
	e := encoder{buf: make([]byte, 0, 128), limit: store.MaxValueSize, forValue: true}
	if err := e.value(v.plan, unsafe.Pointer(&value)); err != nil {
		return nil, unstorable[V](err)
	}
	if e.metAlikeKeys {
		// Pointers stay distinct keys; times that differ in their monotonic reading do not.
		if _, err := decodeAs[V](v.plan, e.buf); err != nil {
			return nil, unstorable[V](err)
		}
	}
	return e.buf, nil
}

// Unmarshal decodes the result of [Values.Marshal] or of [FromJSON]. Fields that
// the data lacks stay zero; any other difference from V is an error, which comes
// with the zero value. The result shares no memory with data.
func (v *Values[V]) Unmarshal(data []byte) (V, error) {
	value, err := decodeAs[V](v.plan, data)
	if err != nil {
		err = fmt.Errorf("cannot decode a value of type %v: %w", v.plan.typ, err)
	}
	return value, err
}

// Outline describes how a V decodes. It is made anew by each call.
func (v *Values[V]) Outline() *outline.Outline { return v.plan.outline() }

// Signature is a short hash of the shape of V, the same in each process.
func (v *Values[V]) Signature() string { return v.signature }
