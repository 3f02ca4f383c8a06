package codec

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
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
	// custom is set where a CacheKey method may be called.
	custom bool
}

// A compiler makes and keeps the plans of one Keys or Values.
type compiler struct {
	forKeys bool

	// byType and byName hold the *dynamicType of values met in interfaces.
	byType, byName sync.Map

	mu      sync.Mutex
	plans   map[reflect.Type]*plan
	order   []reflect.Type // of plans, oldest first
	refused map[reflect.Type]error
}

func newCompiler(forKeys bool) *compiler {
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
	err := c.fillByContents(p)
	switch {
	case c.forKeys && cacheKeyMethod.declaredBy(p.typ):
		c.fillByCacheKey(p, err)
		return nil
	case !c.forKeys && err != nil && fillByMarshaler(p):
		return nil
	}
	return err
}

func (c *compiler) fillByContents(p *plan) error {
	if c.fillStandard(p) {
		return nil
	}
	if protoMethod.declaredBy(p.typ) {
		if !c.forKeys {
			return faultf("%v is a protobuf message", p.typ)
		}
		fillProto(p)
		return nil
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

// walk visits each plan that p is made of, depth first. A named type that was
// visited before is not entered again; earlier then says which one it was,
// counted from 1.
func (p *plan) walk(visit func(p *plan, earlier int)) {
	seen := map[*plan]int{}
	var descend func(*plan)
	descend = func(p *plan) {
		earlier := seen[p]
		if visit(p, earlier); earlier > 0 {
			return
		}
		if p.typ.Name() != "" && len(p.parts) > 0 {
			seen[p] = len(seen) + 1
		}
		for _, part := range p.parts {
			descend(part)
		}
	}
	descend(p)
}

// signature hashes kinds and field names. It leaves out the names of types and
// the order of fields, so that stored data outlives a renaming or a move.
func (p *plan) signature() string {
	text := fmt.Appendf(nil, "%d", formatVersion)
	p.walk(func(p *plan, earlier int) {
		if earlier > 0 {
			text = fmt.Appendf(text, ";^%d", earlier)
		} else {
			text = fmt.Appendf(text, ";%s", p.shape)
		}
	})
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}
