package outline

import (
	"encoding/binary"
	"reflect"
	"unsafe"
)

// A node is written as a number, and after nodeFollows as its form, name, layout,
// count of parts, and each part's label, field and node. Text has its length first.
// A number from firstEarlier on refers to a node that was written before.
const (
	nodeLeftOut = iota
	nodeFollows
	firstEarlier
)

type writer struct {
	// nameless leaves out the names of types. only, unless nil, has the parts whose nodes are written.
	nameless bool
	only     map[*part]bool
	// sparse drops the other fields' labels too. Only JSON needs them, to tell a new field.
	sparse  bool
	earlier map[*node]uint64
}

func appendText(buf []byte, texts ...string) []byte {
	for _, text := range texts {
		buf = append(binary.AppendUvarint(buf, uint64(len(text))), text...)
	}
	return buf
}

func (w *writer) write(buf []byte, n *node) []byte {
	if number, ok := w.earlier[n]; ok {
		return binary.AppendUvarint(buf, number)
	}
	if w.earlier == nil {
		w.earlier = map[*node]uint64{}
	}
	w.earlier[n] = firstEarlier + uint64(len(w.earlier))
	name := n.name
	if w.nameless {
		name = ""
	}
	var parts []*part
	for i := range n.parts {
		if p := &n.parts[i]; !w.sparse || w.only[p] || n.form != formStruct {
			parts = append(parts, p)
		}
	}
	buf = binary.AppendUvarint(appendText(append(buf, nodeFollows), n.form, name, n.layout), uint64(len(parts)))
	for _, p := range parts {
		field := p.field
		if field == p.label {
			field = ""
		}
		if buf = appendText(buf, p.label, field); w.only == nil || w.only[p] {
			buf = w.write(buf, p.node)
		} else {
			buf = append(buf, nodeLeftOut)
		}
	}
	return buf
}

type reader struct {
	data    []byte
	earlier []*node
	damaged bool
}

// number reads a number that is at most limit, or else gives zero.
func (r *reader) number(limit int) int {
	n, size := binary.Uvarint(r.data)
	if size <= 0 || n > uint64(limit) {
		r.data, r.damaged = nil, true
		return 0
	}
	r.data = r.data[size:]
	return int(n)
}

func (r *reader) text() string {
	size := r.number(len(r.data))
	if size > len(r.data) {
		r.damaged = true
		return ""
	}
	text := string(r.data[:size])
	r.data = r.data[size:]
	return text
}

func (r *reader) read() *node {
	switch number := r.number(firstEarlier + len(r.earlier) - 1); number {
	case nodeLeftOut:
		return nil
	case nodeFollows:
	default:
		return r.earlier[number-firstEarlier]
	}
	n := &node{form: r.text(), name: r.text(), layout: r.text()}
	r.earlier = append(r.earlier, n)
	for count := r.number(len(r.data)); count > 0 && !r.damaged; count-- {
		p := part{label: r.text(), field: r.text(), node: r.read()}
		if p.field == "" {
			p.field = p.label
		}
		n.parts = append(n.parts, p)
	}
	r.damaged = r.damaged || n.form == formList && len(n.parts) != 1 || n.form == formMap && len(n.parts) != 2
	return n
}

// usage finds the parts that a value needs described. Zero is read as zero by any type.
type usage struct {
	used map[*part]bool
	// visited ends a cycle, which a type's own marshaler may have stored without trouble.
	visited map[visit]bool
}

type visit struct {
	address unsafe.Pointer
	length  int
	node    *node
}

func (u *usage) firstVisit(v reflect.Value, length int, n *node) bool {
	before := len(u.visited)
	u.visited[visit{v.UnsafePointer(), length, n}] = true
	return len(u.visited) > before
}

func (u *usage) markPart(v reflect.Value, p *part) {
	if !v.IsZero() {
		u.used[p] = true
		u.mark(v, p.node)
	}
}

func (u *usage) mark(v reflect.Value, n *node) {
	if len(n.parts) == 0 {
		return
	}
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() && u.firstVisit(v, -1, n) {
			u.mark(v.Elem(), n)
		}
	case reflect.Struct:
		for i := range n.parts {
			// An error means that the field lies behind a nil pointer.
			if field, err := v.FieldByIndexErr(n.parts[i].index); err == nil {
				u.markPart(field, &n.parts[i])
			}
		}
	case reflect.Map:
		for entries, first := v.MapRange(), u.firstVisit(v, 0, n); first && entries.Next(); {
			u.markPart(entries.Key(), &n.parts[0])
			u.markPart(entries.Value(), &n.parts[1])
		}
	default:
		if v.Kind() == reflect.Array || u.firstVisit(v, v.Len(), n) {
			for i := range v.Len() {
				u.markPart(v.Index(i), &n.parts[0])
			}
		}
	}
}
