package codec

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"reflect"

	"github.com/keyactor/keyactor/internal/codec/outline"
)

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
// the order of fields, so that stored data outlives a renaming or a move. Other
// versions of keyactor compare it, so what it overlooks is left to the outline.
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

// Signature is that of t under a codec of another package. It goes by the narrow
// rules, since stored entries have it.
func Signature(t reflect.Type) string {
	for _, forKeys := range []bool{false, true} {
		if p, err := newNarrowCompiler(forKeys).compile(t); err == nil {
			return p.signature()
		}
	}
	return t.String()
}

func (p *plan) outline() *outline.Outline {
	plans := map[reflect.Type]*plan{}
	p.walk(func(p *plan, _ int) { plans[p.typ] = p })
	return outline.Of(p.typ, func(t reflect.Type) string { return plans[t].own }, func(t reflect.Type) (kept []reflect.StructField) {
		for _, f := range plans[t].fields {
			kept = append(kept, t.Field(f.index))
		}
		return kept
	})
}
