package sortkey

import (
	"database/sql/driver"
	"errors"
	"math/big"
	"net/netip"
	"reflect"
	"strconv"
	"sync"
	"time"
)

// shape is how a struct type, or a wide integer, is encoded. Both fields are nil if it cannot be.
type shape struct {
	wrapper  *wrapper
	simplify simplifier
}

// A simplifier returns a value as one of the types that [appendSimple] takes.
type simplifier func(reflect.Value) (any, error)

type (
	decimalText string
	// endlessTime is after all times if it is positive, and otherwise before them.
	endlessTime int64
)

// These tell the types of other modules apart.
type (
	protobufTime     interface{ AsTime() time.Time }
	protobufDuration interface {
		AsDuration() time.Duration
		GetSeconds() int64
		GetNanos() int32
	}
	scaledDecimal interface {
		Coefficient() *big.Int
		Exponent() int32
	}
	// sqlDecimal is what database/sql asks of a decimal. Its forms are finite, infinite and NaN.
	sqlDecimal interface {
		Decompose(buf []byte) (form byte, negative bool, coefficient []byte, exponent int32)
	}
)

const pgxTypes = "github.com/jackc/pgx/v5/pgtype"

var (
	shapes sync.Map // reflect.Type → *shape

	standardTypes = []reflect.Type{
		reflect.TypeFor[time.Time](), reflect.TypeFor[big.Int](), reflect.TypeFor[big.Float](), reflect.TypeFor[big.Rat](),
		reflect.TypeFor[netip.Addr](), reflect.TypeFor[netip.AddrPort](), reflect.TypeFor[netip.Prefix](),
	}

	errNoText = errors.New("its Value method gives no number as text")
)

// mayHaveShape includes arrays of words, since a 256-bit integer is one.
func mayHaveShape(t reflect.Type) bool {
	return t.Kind() == reflect.Struct || t.Kind() == reflect.Array && t.Elem().Kind() == reflect.Uint64
}

func shapeOf(t reflect.Type) *shape {
	known, ok := shapes.Load(t)
	if !ok {
		s := &shape{wrapper: wrapperOf(t)}
		if s.wrapper == nil {
			s.simplify = simplifierOf(t)
		}
		known, _ = shapes.LoadOrStore(t, s)
	}
	return known.(*shape)
}

func simplifierOf(t reflect.Type) simplifier {
	for _, standard := range standardTypes {
		if t.ConvertibleTo(standard) {
			return func(v reflect.Value) (any, error) { return v.Convert(standard).Interface(), nil }
		}
	}
	switch name, fromPgx := t.Name(), t.PkgPath() == pgxTypes; {
	case has[protobufTime](t):
		return func(v reflect.Value) (any, error) { return as[protobufTime](v).AsTime(), nil }
	case has[protobufDuration](t):
		return simplifyDuration
	case has[scaledDecimal](t):
		return simplifyScaled
	case has[sqlDecimal](t):
		return simplifyDecomposed
	case has[driver.Valuer](t) && convertsToFloat(t):
		return simplifyValuer
	case fromPgx && (name == "Date" || name == "Timestamp" || name == "Timestamptz"):
		return simplifyPgxTime
	case fromPgx && name == "Interval":
		return simplifyPgxInterval
	}
	return nil
}

func has[Methods any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[Methods]())
}

// as copies a value that has no address, since its methods may need one.
func as[Methods any](v reflect.Value) Methods {
	if !v.CanAddr() {
		copied := reflect.New(v.Type()).Elem()
		copied.Set(v)
		v = copied
	}
	methods, _ := reflect.TypeAssert[Methods](v.Addr())
	return methods
}

// convertsToFloat tells a decimal from the other types that reach SQL as text,
// whose order is unknown. The names are constants, so that the linker can still
// drop a program's unused methods.
func convertsToFloat(t reflect.Type) bool {
	t = reflect.PointerTo(t)
	_, exact := t.MethodByName("Float64")
	_, inexact := t.MethodByName("InexactFloat64")
	_, pgx := t.MethodByName("Float64Value")
	return exact || inexact || pgx
}

// simplifyDuration does not use AsDuration, which ends at 292 years.
func simplifyDuration(v reflect.Value) (any, error) {
	d := as[protobufDuration](v)
	return nanoseconds(d.GetSeconds(), time.Second, int64(d.GetNanos()), time.Nanosecond), nil
}

func nanoseconds(large int64, largeUnit time.Duration, small int64, smallUnit time.Duration) big.Int {
	var sum, rest big.Int
	sum.Mul(big.NewInt(large), big.NewInt(int64(largeUnit)))
	return *sum.Add(&sum, rest.Mul(big.NewInt(small), big.NewInt(int64(smallUnit))))
}

func simplifyScaled(v reflect.Value) (any, error) {
	d := as[scaledDecimal](v)
	return scientific(d.Coefficient(), d.Exponent())
}

func simplifyDecomposed(v reflect.Value) (any, error) {
	form, negative, magnitude, exponent := as[sqlDecimal](v).Decompose(nil)
	switch {
	case form > 1:
		return decimalText("NaN"), nil
	case form == 1 && negative:
		return decimalText("-Inf"), nil
	case form == 1:
		return decimalText("Inf"), nil
	}
	coefficient := new(big.Int).SetBytes(magnitude)
	if negative {
		coefficient.Neg(coefficient)
	}
	return scientific(coefficient, exponent)
}

func scientific(coefficient *big.Int, exponent int32) (any, error) {
	if digitsOf(coefficient) > MaxText {
		return nil, errTooLong
	}
	return decimalText(coefficient.String() + "e" + strconv.Itoa(int(exponent))), nil
}

// simplifyValuer does not pass on the method's error, which could quote the value.
func simplifyValuer(v reflect.Value) (any, error) {
	value, err := as[driver.Valuer](v).Value()
	if text, ok := value.(string); err == nil && (ok || value == nil) {
		return decimalText(text), nil
	}
	return nil, errNoText
}

func simplifyPgxTime(v reflect.Value) (any, error) {
	if !v.FieldByName("Valid").Bool() {
		return nil, nil
	}
	if sign := v.FieldByName("InfinityModifier").Int(); sign != 0 {
		return endlessTime(sign), nil
	}
	return v.FieldByName("Time").Interface(), nil
}

// simplifyPgxInterval counts a month as 30 days, as PostgreSQL does when it compares.
func simplifyPgxInterval(v reflect.Value) (any, error) {
	if !v.FieldByName("Valid").Bool() {
		return nil, nil
	}
	days := 30*v.FieldByName("Months").Int() + v.FieldByName("Days").Int()
	return nanoseconds(days, 24*time.Hour, v.FieldByName("Microseconds").Int(), time.Microsecond), nil
}

func appendSimple(key []byte, simple any, t *tally) ([]byte, error) {
	switch simple := simple.(type) {
	case nil:
		return append(key, tagNil), nil
	case time.Time:
		return appendTime(key, simple), nil
	case endlessTime:
		// A time goes on with the tag of a 64-bit integer.
		if simple > 0 {
			return append(key, tagTime, tagHugePositive), nil
		}
		return append(key, tagTime, tagHugeNegative), nil
	case decimalText:
		return appendDecimal(key, string(simple), t)
	case big.Int:
		return appendBigInt(key, &simple, t), nil
	case big.Float:
		return appendBigFloat(key, &simple, t), nil
	case big.Rat:
		return appendFraction(key, &simple, t), nil
	case netip.Addr:
		if !simple.IsValid() {
			return append(key, tagNil), nil
		}
		return appendAddr(key, simple, t), nil
	case netip.AddrPort:
		return appendUint(appendAddr(key, simple.Addr(), t), uint64(simple.Port())), nil
	case netip.Prefix:
		return appendPrefix(key, simple, t), nil
	}
	return nil, errUnsupported
}
