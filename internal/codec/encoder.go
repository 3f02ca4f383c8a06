package codec

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"
	"unicode/utf8"
	"unsafe"

	"github.com/x448/float16"
)

// MaxDepth is the most levels in a key or a value. Each struct, slice, array and
// map on the way down is a level, unless it is nil or holds bytes.
const MaxDepth = 10_000

const (
	// maxSteps also counts pointers, interfaces and the leaf, as the first two can form a cycle without a level.
	maxSteps = 5*MaxDepth + 2
	// maxItemDepth bounds the CBOR, in which a step nests once, and a map of pairs twice.
	maxItemDepth = maxSteps + MaxDepth + 2
)

// CBOR's major types, as they stand in an item's first byte.
const (
	majorUint byte = iota << 5
	majorNegative
	majorBytes
	majorText
	majorArray
	majorMap
	majorTag
	majorSimple

	majorMask = majorSimple
)

// First bytes within majorSimple.
const (
	itemFalse   = 0xf4
	itemTrue    = 0xf5
	itemNull    = 0xf6
	itemFloat16 = 0xf9
	itemFloat32 = 0xfa
	itemFloat64 = 0xfb
)

// The tags of the format.
const (
	tagBigUint     = 2
	tagBigNegative = 3
	tagTyped       = 27    // [type name, contents] of an interface's value
	tagCacheKey    = 39    // what a CacheKey method returned
	tagTime        = 1001  // see encoder.time
	tagPointer     = 22098 // a pointer to something that is itself nil
	tagDigest      = 22099 // the SHA-256 of an argument that is too large for a key
	tagPacked      = 22100 // an argument, as a payload
)

var (
	errTooDeep     = faultf("it is cyclic, or nested more than %d levels deep", MaxDepth)
	errTooIndirect = faultf("it is cyclic, or nested in more than %d pointers and interfaces", 4*MaxDepth)
)

// nesting counts the way down, in the same way for encoding and decoding.
type nesting struct{ levels, steps int }

func (n *nesting) enter() error {
	if n.levels++; n.levels > MaxDepth {
		return errTooDeep
	}
	return nil
}

func (n *nesting) leave() { n.levels-- }

func (n *nesting) step() error {
	if n.steps++; n.steps > maxSteps {
		return errTooIndirect
	}
	return nil
}

// An encoder writes one item in the deterministic encoding of RFC 8949.
type encoder struct {
	buf   []byte
	limit int
	depth nesting
	// omitted is the memory of the zero fields that were left out.
	omitted uintptr
	// forValue is set for a value, whose floats keep all their bits.
	forValue bool

	// whole encodes by contents even what has a CacheKey method.
	whole bool
	// metCacheKey and metAlikeKeys record what the item turned out to hold.
	metCacheKey, metAlikeKeys bool
}

// value writes what ptr points to, which has the plan's type.
func (e *encoder) value(p *plan, ptr unsafe.Pointer) error {
	if err := e.depth.step(); err != nil {
		return err
	}
	if err := p.encode(e, ptr); err != nil {
		return err
	}
	e.depth.steps--
	return e.room(0)
}

// room fails unless n more bytes fit.
func (e *encoder) room(n int) error {
	if n > e.limit-len(e.buf) {
		return e.tooLarge()
	}
	return nil
}

func (e *encoder) tooLarge() error {
	if e.depth.steps > 32 { // a cycle of large parts meets this limit before MaxDepth
		return faultf("it is cyclic, or larger than the limit of %d bytes", e.limit)
	}
	return faultf("it is larger than the limit of %d bytes", e.limit)
}

func appendHead(buf []byte, major byte, n uint64) []byte {
	switch {
	case n < 24:
		return append(buf, major|byte(n))
	case n <= math.MaxUint8:
		return append(buf, major|24, byte(n))
	case n <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(buf, major|25), uint16(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(buf, major|26), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(buf, major|27), n)
}

func (e *encoder) head(major byte, n uint64) { e.buf = appendHead(e.buf, major, n) }

// headAt puts a head before what has been written since start.
func (e *encoder) headAt(start int, major byte, n uint64) {
	e.buf = slices.Insert(e.buf, start, appendHead(make([]byte, 0, 9), major, n)...)
}

func (e *encoder) null() { e.buf = append(e.buf, itemNull) }

func (e *encoder) bool(b bool) {
	if b {
		e.buf = append(e.buf, itemTrue)
	} else {
		e.buf = append(e.buf, itemFalse)
	}
}

func (e *encoder) int(n int64) {
	if n < 0 {
		e.head(majorNegative, uint64(^n))
	} else {
		e.head(majorUint, uint64(n))
	}
}

func (e *encoder) bigInt(n *big.Int) error {
	major, tag := majorUint, uint64(tagBigUint)
	if n.Sign() < 0 {
		major, tag, n = majorNegative, tagBigNegative, new(big.Int).Not(n)
	}
	if n.IsUint64() {
		e.head(major, n.Uint64())
		return nil
	}
	e.head(majorTag, tag)
	return e.bytes(n.Bytes())
}

// float writes the shortest form that is exact. A NaN keeps all its bits.
func (e *encoder) float(f float64) {
	single := float32(f)
	if float64(single) != f {
		e.buf = binary.BigEndian.AppendUint64(append(e.buf, itemFloat64), math.Float64bits(f))
	} else if half := float16.Fromfloat32(single); half.Float32() == single {
		e.buf = binary.BigEndian.AppendUint16(append(e.buf, itemFloat16), half.Bits())
	} else {
		e.buf = binary.BigEndian.AppendUint32(append(e.buf, itemFloat32), math.Float32bits(single))
	}
}

// keyFloat writes both zeros as one, and all NaNs as one: their bits depend on
// the processor.
func (e *encoder) keyFloat(f float64) {
	switch {
	case f == 0:
		e.float(0)
	case math.IsNaN(f):
		e.buf = append(e.buf, itemFloat16, 0x7e, 0)
	default:
		e.float(f)
	}
}

// appendString writes text, or bytes where s is not UTF-8 as CBOR's text must be.
func appendString(buf []byte, s string) []byte {
	major := majorText
	if !utf8.ValidString(s) {
		major = majorBytes
	}
	return append(appendHead(buf, major, uint64(len(s))), s...)
}

func (e *encoder) string(s string) error {
	if err := e.room(len(s)); err != nil {
		return err
	}
	e.buf = appendString(e.buf, s)
	return nil
}

func (e *encoder) bytes(b []byte) error {
	if err := e.room(len(b)); err != nil {
		return err
	}
	e.buf = append(appendHead(e.buf, majorBytes, uint64(len(b))), b...)
	return nil
}
