package outline

import (
	"fmt"
	"math/big"
	"net"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The forms, which are stored. A type that decodes itself has its marshaler's
// name for a form, and a number with a unit has the name of that unit's type.
const (
	formAny      = "any"
	formBool     = "bool"
	formInt      = "int"
	formFloat32  = "float32"
	formFloat64  = "float64"
	formText     = "string"
	formBytes    = "bytes"
	formList     = "list"
	formMap      = "map"
	formStruct   = "struct"
	formTime     = "time.Time"
	formDuration = "time.Duration"
	formOwnText  = "Text marshaler"
	formOwnJSON  = "JSON marshaler"
)

type node struct {
	form string
	// name and layout identify a type that decodes itself. The layout of a list is
	// the length to which JSON would cut it, if there is one.
	name, layout string
	parts        []part

	// The rest is known only of a type in this process.

	// unread names the fields of a struct that are not decoded.
	unread []string
	// custom is set if the type's methods may write other members than its fields.
	custom bool
}

// A part is a struct's field, a list's element, or a map's key or element.
type part struct {
	// label is the name in the data, and field the name in Go.
	label, field string
	// node is nil in a note that leaves the part out, because it was zero.
	node *node

	index    []int
	optional bool
}

// A member is a field as a codec sees it. It has no label if the codec skips it.
type member struct {
	reflect.StructField
	label            string
	optional, quoted bool
}

// A view is the way in which one codec sees types.
type view struct {
	// own returns the form of a type that is not decoded by its kind, or "".
	own     func(reflect.Type) string
	members func(reflect.Type) []member
	json    bool
}

type builder struct {
	view
	nodes map[reflect.Type]*node
	// leaves has one node for all types that decode alike, such as int64 and a type defined from it.
	leaves map[[3]string]*node
}

func (v view) build(t reflect.Type) *node {
	return (&builder{v, map[reflect.Type]*node{}, map[[3]string]*node{}}).node(t)
}

func (b *builder) leaf(form, name, layout string) *node {
	key := [3]string{form, name, layout}
	if b.leaves[key] == nil {
		b.leaves[key] = &node{form: form, name: name, layout: layout}
	}
	return b.leaves[key]
}

func (b *builder) node(t reflect.Type) *node {
	for passed := []reflect.Type{}; t.Kind() == reflect.Pointer; t = t.Elem() {
		if slices.Contains(passed, t) {
			return b.leaf(formAny, "", "") // It points only to itself.
		}
		passed = append(passed, t)
	}
	if n, ok := b.nodes[t]; ok {
		return n
	}
	own := b.own(t)
	switch {
	case t == reflect.TypeFor[big.Int]():
		return b.leaf(formInt, "", "")
	case t == reflect.TypeFor[time.Time]():
		return b.leaf(formTime, "", "")
	case strings.HasSuffix(own, " marshaler"):
		return b.leaf(own, t.Name(), layoutOf(t))
	case own != "":
		return b.leaf(own, "", "")
	}
	if form := b.leafForm(t); form != "" {
		return b.leaf(form, "", "")
	}
	n := &node{custom: b.json && hasJSONMethods(t)}
	b.nodes[t] = n
	switch t.Kind() {
	case reflect.Struct:
		b.fillStruct(n, t)
	case reflect.Map:
		key := b.node(t.Key())
		if b.json && key.form == formInt {
			key = b.leaf(formText, "", "")
		}
		n.form, n.parts = formMap, []part{{node: key}, {node: b.node(t.Elem())}}
	default:
		if b.json && t.Kind() == reflect.Array {
			n.layout = strconv.Itoa(t.Len())
		}
		n.form, n.parts = formList, []part{{node: b.node(t.Elem())}}
	}
	return n
}

// leafForm returns "" for a type that has parts.
func (b *builder) leafForm(t reflect.Type) string {
	switch kind := t.Kind(); {
	// Reflection cannot tell that a type was defined from time.Duration, so its name has to.
	case kind == reflect.Int64 && strings.HasSuffix(t.Name(), "Duration"):
		return formDuration
	case kind == reflect.Int && t.PkgPath() == "time", t == reflect.TypeFor[net.IP]():
		return t.String()
	case kind >= reflect.Int && kind <= reflect.Uintptr:
		return formInt
	case kind == reflect.Interface:
		return formAny
	case (kind == reflect.Slice || kind == reflect.Array && !b.json) && t.Elem().Kind() == reflect.Uint8 && b.own(t.Elem()) == "":
		return formBytes
	case kind == reflect.Struct, kind == reflect.Map, kind == reflect.Slice, kind == reflect.Array:
		return ""
	}
	return t.Kind().String()
}

func (b *builder) fillStruct(n *node, t reflect.Type) {
	if n.form = formStruct; b.json && unmarshalsJSON(t) {
		n.layout = formOwnJSON
	}
	for _, m := range b.members(t) {
		if m.label == "" {
			n.unread = append(n.unread, m.Name)
			continue
		}
		inner := b.node(m.Type)
		if m.quoted && slices.Contains([]string{formBool, formInt, formFloat32, formFloat64, formText, formDuration}, inner.form) {
			inner = b.leaf("quoted "+inner.form, "", "")
		}
		n.parts = append(n.parts, part{m.label, m.Name, inner, m.Index, m.optional})
	}
	slices.SortFunc(n.parts, func(a, b part) int { return strings.Compare(a.label, b.label) })
}

// layoutOf hashes what a renamed type still has in common with its former self.
func layoutOf(t reflect.Type) string {
	text := []byte(t.Kind().String())
	if t.Kind() == reflect.Struct {
		var fields []string
		for f := range t.Fields() {
			fields = append(fields, f.Name+" "+f.Type.Kind().String())
		}
		slices.Sort(fields)
		text = fmt.Append(text, fields)
	}
	return string(hash(text)[:4])
}
