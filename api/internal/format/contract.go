package format

import (
	"cmp"
	"encoding/hex"
	"sync"

	"github.com/keyactor/keyactor/api/internal/convert"
	"github.com/keyactor/keyactor/internal/codec"
)

// Contract says how one component's keys and values travel between processes.
type Contract struct {
	// Shape must be the same on both sides: it has the kind, the key's type and the codec.
	Shape string
	// Digest stands for the type of the values. Where both sides have the same, a value needs no note.
	Digest              string
	Key, Message, Value Part
}

// Part encodes one of a contract's types. Its functions are nil if the component has no such type.
type Part struct {
	// Encode takes a message's field, and converts it as the component would.
	Encode func(value any, noted bool) (data, note []byte, err error)
	Decode func(data, note []byte) (any, error)
}

// CacheContract returns the contract of a cache or a memo. Like the others, it is made on demand.
func CacheContract[K, V any](chosen Codec[V]) func() (*Contract, error) {
	return sync.OnceValues(func() (*Contract, error) {
		c := &Contract{Shape: "cache"}
		return c, cmp.Or(setKey[K](c, "Key"), setValue(c, chosen))
	})
}

// PaginatorContract returns the contract of a paginator.
func PaginatorContract[F, T any]() func() (*Contract, error) {
	return sync.OnceValues(func() (*Contract, error) {
		c := &Contract{Shape: "paginator"}
		return c, cmp.Or(setKey[F](c, "Filter"), setValue[[]T](c, nil))
	})
}

// TrackerContract returns the contract of a tracker.
func TrackerContract[V any](chosen Codec[V]) func() (*Contract, error) {
	return sync.OnceValues(func() (*Contract, error) {
		c := &Contract{Shape: "tracker"}
		return c, setValue(c, chosen)
	})
}

// ActorsContract returns the contract of a user's own actors.
func ActorsContract[K, M, R any]() func() (*Contract, error) {
	return sync.OnceValues(func() (*Contract, error) {
		c := &Contract{Shape: "actors"}
		asked, err := Of[M](nil)
		c.Message = asked.part("Message")
		return c, cmp.Or(err, setKey[K](c, "Key"), setValue[R](c, nil))
	})
}

func setKey[K any](c *Contract, field string) error {
	keys, err := codec.NewKeys[K]()
	if err != nil {
		return err
	}
	c.Shape += " with keys of shape " + hex.EncodeToString(keys.Outline().Digest())
	c.Key.Encode = func(given any, _ bool) (data, _ []byte, err error) {
		key, err := convert.Field[K](field, given)
		if err != nil {
			return nil, nil, err
		}
		if data, err = keys.Append(nil, key); err == nil && (keys.Custom() || codec.MayBePacked(data)) {
			if whole := keys.Args(key); whole != nil {
				data = whole
			}
		}
		return data, nil, err
	}
	c.Key.Decode = func(data, _ []byte) (any, error) { return keys.Decode(data) }
	return nil
}

func setValue[V any](c *Contract, chosen Codec[V]) error {
	values, err := Of(chosen)
	if err != nil {
		return err
	}
	c.Shape, c.Digest, c.Value = c.Shape+" in "+values.Name, values.Signature, values.part("Value")
	if values.outline != nil {
		c.Digest = string(values.outline.Digest())
	}
	return nil
}

func (f Format[V]) part(field string) Part {
	return Part{
		Encode: func(given any, noted bool) (data, note []byte, err error) {
			value, err := convert.Field[V](field, given)
			if err != nil {
				return nil, nil, err
			}
			if noted {
				return f.EncodeResult(value)
			}
			data, err = f.Marshal(value)
			return data, nil, err
		},
		Decode: func(data, note []byte) (any, error) {
			if len(note) == 0 {
				return f.Unmarshal(data)
			}
			return f.DecodeResult(data, note)
		},
	}
}
