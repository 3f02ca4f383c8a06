package codec

import (
	"math/big"
	"net/netip"
	"reflect"
	"time"
	"unsafe"
)

// fillStandard covers the standard library's types whose fields do not say what
// they mean, since they hold caches, interned pointers or spare capacity. It
// also covers the types defined from them, such as "type Date time.Time".
func (c *compiler) fillStandard(p *plan) bool {
	is := p.typ.ConvertibleTo
	switch {
	case is(reflect.TypeFor[time.Time]()):
		leaf(p, "time", func(e *encoder, t time.Time) error { return e.time(t, c.zoneName(t.Location())) }, (*decoder).time)
		p.own = "time.Time"
	case is(reflect.TypeFor[time.Location]()):
		leaf(p, "location", nil, readLocation)
		p.own = "time.Location"
		// By pointer, since time.Local is known by its address.
		p.encode = func(e *encoder, ptr unsafe.Pointer) error {
			zone := (*time.Location)(ptr)
			return e.time(time.Unix(0, 0).In(zone), c.zoneName(zone))
		}
	case is(reflect.TypeFor[big.Int]()):
		p.shape, p.own = "big.Int", "int"
		p.encode = func(e *encoder, ptr unsafe.Pointer) error { return e.bigInt((*big.Int)(ptr)) }
		p.decode = func(d *decoder, ptr unsafe.Pointer) error { return d.bigInt((*big.Int)(ptr)) }
	case is(reflect.TypeFor[netip.Addr]()):
		textPair.fill(p, reflect.TypeFor[netip.Addr](), false) // known to be exact
	case is(reflect.TypeFor[big.Rat]()):
		textPair.fill(p, reflect.TypeFor[big.Rat](), false)
	default:
		return false
	}
	return true
}
