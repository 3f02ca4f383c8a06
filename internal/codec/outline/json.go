package outline

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// OfJSON outlines a type as encoding/json decodes it.
func OfJSON(t reflect.Type) *Outline {
	return newOutline(view{own: ownJSON, members: jsonMembers, json: true}, t)
}

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

func unmarshalsJSON(t reflect.Type) bool { return implements[json.Unmarshaler](t) }

func hasJSONMethods(t reflect.Type) bool {
	return unmarshalsJSON(t) || implements[json.Marshaler](t) || implements[encoding.TextMarshaler](t)
}

func ownJSON(t reflect.Type) string {
	switch {
	case t == reflect.TypeFor[json.RawMessage](), t == reflect.TypeFor[json.Number]():
		return formAny
	case unmarshalsJSON(t):
		// Most such methods of a struct hand its fields back to encoding/json, so the tags still count.
		if t.Kind() == reflect.Struct && slices.ContainsFunc(jsonMembers(t), func(m member) bool { return m.label != "" }) {
			return ""
		}
		return formOwnJSON
	case implements[encoding.TextUnmarshaler](t):
		return formOwnText
	}
	return ""
}

// jsonMembers applies the rule of encoding/json to fields with one label: the
// least embedded wins, then the one with a tag, and a tie drops them all.
func jsonMembers(t reflect.Type) []member {
	members := declaredMembers([]reflect.Type{t}, nil, false)
	rank := func(m member) int {
		if name, _, _ := strings.Cut(m.Tag.Get("json"), ","); name != "" {
			return 2 * len(m.Index)
		}
		return 2*len(m.Index) + 1
	}
	slices.SortStableFunc(members, func(a, b member) int {
		return cmp.Or(strings.Compare(a.label, b.label), rank(a)-rank(b))
	})
	ranked := slices.Clone(members)
	for i, m := range ranked {
		beaten := i > 0 && ranked[i-1].label == m.label
		tied := i+1 < len(ranked) && ranked[i+1].label == m.label && rank(ranked[i+1]) == rank(m)
		if beaten || tied {
			members[i].label = ""
		}
	}
	return members
}

// declaredMembers lists the fields of the last of the types, each of which embeds the next.
func declaredMembers(types []reflect.Type, index []int, behindPointer bool) (members []member) {
	for f := range types[len(types)-1].Fields() {
		f.Index = slices.Concat(index, f.Index)
		tag, target := f.Tag.Get("json"), f.Type
		if target.Kind() == reflect.Pointer {
			target = target.Elem()
		}
		options := strings.Split(tag, ",")
		has := func(option string) bool { return slices.Contains(options[1:], option) }
		embedsStruct := f.Anonymous && target.Kind() == reflect.Struct
		switch {
		case tag == "-" || !f.IsExported() && !embedsStruct:
			members = append(members, member{StructField: f})
		case !embedsStruct || options[0] != "":
			members = append(members, member{f, cmp.Or(options[0], f.Name), behindPointer || has("omitempty") || has("omitzero"), has("string")})
		case !slices.Contains(types, target):
			members = append(members, declaredMembers(append(types, target), f.Index, behindPointer || target != f.Type)...)
		}
	}
	return members
}

// CheckJSON stands in for [Outline.Check] or, if exact, for a comparison of digests,
// where JSON was stored without either. It sees only the names of the members.
func (o *Outline) CheckJSON(text []byte, exact bool) error {
	if o.root.custom || len(o.root.parts) == 0 {
		return nil
	}
	var data any
	tokens := json.NewDecoder(bytes.NewReader(text))
	if tokens.UseNumber(); tokens.Decode(&data) != nil {
		return nil // The codec will say what is wrong.
	}
	m := memberCheck{exact: exact}
	m.compare(data, o.root)
	switch {
	case m.unknown && m.missing != "":
		return fmt.Errorf("%w: the value has a member that is no longer read, and none for the field %s", ErrRenamed, m.missing)
	case exact && (m.unknown || m.missing != ""):
		return errChanged
	}
	return nil
}

type memberCheck struct {
	exact bool
	// unknown is set by a member without a field, and missing names a field without a member.
	unknown bool
	missing string
}

func (m *memberCheck) compare(data any, n *node) {
	if n.custom {
		return
	}
	switch data := data.(type) {
	case []any:
		for i := 0; n.form == formList && i < len(data); i++ {
			m.compare(data[i], n.parts[0].node)
		}
	case map[string]any:
		switch n.form {
		case formStruct:
			m.compareStruct(data, n)
		case formMap:
			for _, element := range data {
				m.compare(element, n.parts[1].node)
			}
		}
	}
}

func (m *memberCheck) compareStruct(data map[string]any, n *node) {
	found := map[*part]bool{}
	for label, value := range data {
		if p := n.labelled(label); p != nil {
			found[p] = true
			m.compare(value, p.node)
		} else if m.exact || !slices.Contains([]any{nil, false, "", json.Number("0")}, value) {
			m.unknown = true
		}
	}
	for i := range n.parts {
		// An optional field may be absent from JSON that this very type wrote.
		if p := &n.parts[i]; !found[p] && (!m.exact || !p.optional) {
			m.missing = p.field
		}
	}
}
