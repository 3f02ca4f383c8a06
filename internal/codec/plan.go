package codec

import (
	"reflect"
	"sync"
	"unsafe"
)

// formatVersion is part of every signature. Raise it with any change of the bytes.
const formatVersion = 1

// A plan encodes and decodes one type. Its functions take a pointer to a value
// of that type, which is how they reach unexported fields without allocating.
type plan struct {
	typ    reflect.Type
	encode func(*encoder, unsafe.Pointer) error
	decode func(*decoder, unsafe.Pointer) error

	// shape and parts describe the encoding, for the signature.
	shape string
	parts []*plan
	// own and fields add what an outline needs. own is empty for a type that is encoded by its kind.
	own    string
	fields []field
	// custom is set where a CacheKey method may be called.
	custom bool
	// marshaled is set if the contents were refused, and a marshaler pair stands in.
	marshaled bool
}

// orRefusal returns a copy of the plan, or one that always fails if it was refused.
func (p *plan) orRefusal(refusal error) *plan {
	contents := *p
	if refusal != nil {
		contents.encode = func(*encoder, unsafe.Pointer) error { return refusal }
		contents.decode = func(*decoder, unsafe.Pointer) error { return refusal }
	}
	return &contents
}

// A compiler makes and keeps the plans of one Keys or Values.
type compiler struct {
	forKeys bool
	// narrow applies the narrow rules, and is nil in the compiler that does so.
	narrow *compiler

	// byType and byName hold the *dynamicType of values met in interfaces.
	byType, byName sync.Map

	mu      sync.Mutex
	plans   map[reflect.Type]*plan
	order   []reflect.Type // of plans, oldest first
	refused map[reflect.Type]error
}

func newCompiler(forKeys bool) *compiler {
	c := newNarrowCompiler(forKeys)
	c.narrow = newNarrowCompiler(forKeys)
	return c
}

func (c *compiler) isNarrow() bool { return c.narrow == nil }

// beyondNarrow reports whether t is a value's type that the narrow rules refuse.
func (c *compiler) beyondNarrow(t reflect.Type) bool {
	if c.forKeys || c.isNarrow() {
		return false
	}
	_, err := c.narrow.plan(t)
	return err != nil
}

func newNarrowCompiler(forKeys bool) *compiler {
	return &compiler{forKeys: forKeys, plans: map[reflect.Type]*plan{}, refused: map[reflect.Type]error{}}
}

// compile returns the finished plan for t. It is safe for concurrent use.
func (c *compiler) compile(t reflect.Type) (*plan, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.plan(t)
}

// plan returns the plan for t, which is not filled in yet if t contains itself.
func (c *compiler) plan(t reflect.Type) (*plan, error) {
	if p, ok := c.plans[t]; ok {
		return p, nil
	}
	if err, ok := c.refused[t]; ok {
		return nil, err
	}
	p, before := &plan{typ: t}, len(c.order)
	c.plans[t], c.order = p, append(c.order, t)
	if err := c.fill(p); err != nil {
		// Plans made meanwhile may point to p, which will never work.
		for _, dropped := range c.order[before:] {
			delete(c.plans, dropped)
		}
		c.order, c.refused[t] = c.order[:before], err
		return nil, err
	}
	return p, nil
}

func (c *compiler) fill(p *plan) error {
	if !c.forKeys && !c.isNarrow() {
		if narrow, err := c.narrow.plan(p.typ); err == nil && narrow.marshaled {
			fillByMarshaler(p)
			return nil
		}
	}
	err := c.fillByContents(p)
	switch {
	case c.forKeys && cacheKeyMethod.declaredBy(p.typ):
		c.fillByCacheKey(p, err)
		return nil
	case c.forKeys:
	case err != nil && fillByMarshaler(p):
		return nil
	case c.beyondNarrow(p.typ) && storesItselfAsJSON(p.typ, err):
		fillByJSON(p, err)
		return nil
	}
	return err
}

func (c *compiler) fillByContents(p *plan) error {
	if c.fillStandard(p) {
		return nil
	}
	if protoMethod.declaredBy(p.typ) {
		return c.fillProto(p)
	}
	if p.typ.PkgPath() == "context" {
		return faultf("%v is a context, not data", p.typ)
	}
	switch p.typ.Kind() {
	case reflect.Struct:
		return c.fillStruct(p)
	case reflect.Pointer:
		return c.fillPointer(p)
	case reflect.Slice, reflect.Array:
		return c.fillSequence(p)
	case reflect.Map:
		return c.fillMap(p)
	case reflect.Interface:
		return c.fillInterface(p)
	}
	return c.fillScalar(p)
}
