package codec

import (
	"reflect"
	"unsafe"
)

type cacheKeyer interface{ CacheKey() any }

var cacheKeyMethod = method{reflect.TypeFor[cacheKeyer](), func(t reflect.Type) (reflect.Method, bool) {
	return t.MethodByName("CacheKey")
}}

// fillByCacheKey replaces p's encoding by contents, which it keeps for Args and
// Decode, unless the contents were refused. It is the plan of the receiver's base
// type, so a nil pointer is written as null before the method could be called.
func (c *compiler) fillByCacheKey(p *plan, refusal error) {
	contents := p.orRefusal(refusal)
	name := p.typ.String() + ".CacheKey"
	ownHeader := typedHeader(typeName(p.typ))

	p.shape, p.own, p.parts, p.custom = "CacheKey", "CacheKey", nil, true
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
		if e.metCacheKey = true; e.whole {
			return contents.encode(e, ptr)
		}
		var key reflect.Value
		err := guarded(name, func() error {
			key = reflect.ValueOf(reflect.NewAt(p.typ, ptr).Interface().(cacheKeyer).CacheKey())
			return nil
		})
		if err != nil {
			return err
		}
		e.head(majorTag, tagCacheKey)
		if own := reflect.Indirect(key); own.IsValid() && own.Type() == p.typ {
			// A tidied copy of the receiver: asking that for its key would never end.
			e.buf = append(e.buf, ownHeader...)
			err = e.value(contents, pointerToCopy(own))
		} else {
			err = c.encodeDynamic(e, key)
		}
		if err != nil {
			return within(".CacheKey()", err)
		}
		return nil
	}
	p.decode = func(d *decoder, ptr unsafe.Pointer) error {
		if d.atTag(tagCacheKey) {
			return faultf("the key holds only the result of %s", name)
		}
		return contents.decode(d, ptr)
	}
}
