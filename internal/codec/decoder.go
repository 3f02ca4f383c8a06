package codec

import (
	"encoding/binary"
	"math"
	"math/big"
	"strconv"
	"sync"
	"unicode/utf8"
	"unsafe"

	"github.com/fxamacker/cbor/v2"
	"github.com/x448/float16"

	"github.com/keyactor/keyactor/store"
)

var wellFormedness = sync.OnceValues(cbor.DecOptions{
	MaxNestedLevels:  maxItemDepth,
	MaxArrayElements: store.MaxValueSize,
	MaxMapPairs:      store.MaxValueSize,
	IndefLength:      cbor.IndefLengthForbidden,
}.DecMode)

// A decoder reads one item that is known to be well formed. So every length in
// it is backed by data, and reading by those lengths cannot run off the end.
type decoder struct {
	data  []byte
	depth nesting
	// omitted is the memory taken by fields that the data lacks.
	omitted uint64
}

func newDecoder(data []byte) (*decoder, error) {
	if len(data) > store.MaxValueSize {
		return nil, faultf("the data is larger than the limit of %d bytes", store.MaxValueSize)
	}
	mode, err := wellFormedness()
	if err == nil {
		err = mode.Wellformed(data)
	}
	if err != nil {
		return nil, faultf("the data is not one well-formed CBOR item: %v", err)
	}
	return &decoder{data: data}, nil
}

// decodeAs returns the zero value with any error, never a part of the result.
func decodeAs[T any](p *plan, data []byte) (T, error) {
	var result, zero T
	d, err := newItemDecoder(data)
	if err == nil {
		err = d.value(p, unsafe.Pointer(&result))
	}
	if err != nil {
		return zero, err
	}
	return result, nil
}

// value fills what ptr points to, which has the plan's type and is zero.
func (d *decoder) value(p *plan, ptr unsafe.Pointer) error {
	if err := d.depth.step(); err != nil {
		return err
	}
	err := p.decode(d, ptr)
	d.depth.steps--
	return err
}

func (d *decoder) major() byte { return d.data[0] & majorMask }

func (d *decoder) take(n uint64) []byte {
	taken := d.data[:n:n]
	d.data = d.data[n:]
	return taken
}

// head reads an item's head and returns its number.
func (d *decoder) head() uint64 {
	switch info := d.take(1)[0] &^ majorMask; info {
	case 24:
		return uint64(d.take(1)[0])
	case 25:
		return uint64(binary.BigEndian.Uint16(d.take(2)))
	case 26:
		return uint64(binary.BigEndian.Uint32(d.take(4)))
	case 27:
		return binary.BigEndian.Uint64(d.take(8))
	default:
		return uint64(info)
	}
}

// skipNull reads the next item if it is null.
func (d *decoder) skipNull() bool {
	if d.data[0] != itemNull {
		return false
	}
	d.take(1)
	return true
}

func (d *decoder) atTag(tag uint64) bool {
	ahead := decoder{data: d.data}
	return d.major() == majorTag && ahead.head() == tag
}

// skipTag reads the next head if it is that of the tag.
func (d *decoder) skipTag(tag uint64) bool {
	if !d.atTag(tag) {
		return false
	}
	d.head()
	return true
}

func (d *decoder) atBool() bool  { return d.data[0] == itemFalse || d.data[0] == itemTrue }
func (d *decoder) atFloat() bool { return d.data[0] >= itemFloat16 && d.data[0] <= itemFloat64 }

func (d *decoder) atInteger() bool {
	return d.major() <= majorNegative || d.atTag(tagBigUint) || d.atTag(tagBigNegative)
}

var majorNames = [...]string{
	"an integer", "a negative integer", "bytes", "text", "an array", "a map", "a tagged item", "an unknown item",
}

func (d *decoder) unexpected(want string) error {
	found := majorNames[d.major()>>5]
	switch {
	case d.data[0] == itemNull:
		found = "null"
	case d.atBool():
		found = "a boolean"
	case d.atFloat():
		found = "a floating-point number"
	case d.major() == majorTag && d.atInteger():
		found = "an integer of more than 64 bits"
	}
	return faultf("found %s in place of %s", found, want)
}

// length reads the head of an array or a map.
func (d *decoder) length(major byte) (int, error) {
	if d.major() != major {
		return 0, d.unexpected(majorNames[major>>5])
	}
	return int(d.head()), nil
}

// tuple reads the head of an array that must have want elements.
func (d *decoder) tuple(want int) error {
	n, err := d.length(majorArray)
	if err == nil && n != want {
		return faultf("found %d elements in place of %d", n, want)
	}
	return err
}

func (d *decoder) bool() (bool, error) {
	if !d.atBool() {
		return false, d.unexpected("a boolean")
	}
	return d.take(1)[0] == itemTrue, nil
}

// bytes reads bytes or text. The result is part of the data.
func (d *decoder) bytes() ([]byte, error) {
	major := d.major()
	if major != majorBytes && major != majorText {
		return nil, d.unexpected("text or bytes")
	}
	b := d.take(d.head())
	if major == majorText && !utf8.Valid(b) {
		return nil, faultf("found text that is not UTF-8")
	}
	return b, nil
}

func (d *decoder) string() (string, error) {
	b, err := d.bytes()
	return string(b), err
}

type integer interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~uintptr
}

func readInteger[T integer](d *decoder) (T, error) {
	major := d.major()
	if major > majorNegative {
		return 0, d.unexpected("an integer")
	}
	magnitude := d.head()
	n := T(magnitude)
	fits := n >= 0 && uint64(n) == magnitude
	if major == majorNegative {
		n = ^n
		fits = fits && n < 0
	}
	if !fits {
		return 0, faultf("the integer is out of the range of %T", n)
	}
	return n, nil
}

func (d *decoder) bigInt(n *big.Int) error {
	if !d.atInteger() {
		return d.unexpected("an integer")
	}
	negative := d.major() == majorNegative || d.atTag(tagBigNegative)
	if d.major() == majorTag {
		if d.head(); d.major() != majorBytes {
			return d.unexpected("the bytes of an integer")
		}
		n.SetBytes(d.take(d.head()))
	} else {
		n.SetUint64(d.head())
	}
	if negative {
		n.Not(n)
	}
	return nil
}

var errFloatRange = faultf("the number is out of range")

// float also takes what JSON has for a float: an integer, or the name of a
// number that is not finite.
func (d *decoder) float() (float64, error) {
	switch {
	case d.data[0] == itemFloat16:
		return float64(float16.Frombits(uint16(d.head())).Float32()), nil
	case d.data[0] == itemFloat32:
		return float64(math.Float32frombits(uint32(d.head()))), nil
	case d.data[0] == itemFloat64:
		return math.Float64frombits(d.head()), nil
	case d.atInteger():
		var n big.Int
		err := d.bigInt(&n)
		f, _ := n.Float64()
		if math.IsInf(f, 0) {
			return 0, errFloatRange
		}
		return f, err
	case d.major() == majorText:
		ahead := decoder{data: d.data}
		if name, _ := ahead.string(); name == "NaN" || name == "+Inf" || name == "-Inf" {
			d.data = ahead.data
			return strconv.ParseFloat(name, 64)
		}
	}
	return 0, d.unexpected("a number")
}
