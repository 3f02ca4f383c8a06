package outline

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"slices"
)

const (
	noteFormat = 1
	digestSize = 8
	// A larger outline is cut down to what the value holds. An SDK's type reaches thousands of fields.
	maxWholeNote = 1 << 10
)

var (
	errChanged = errors.New("its type has changed since it was stored")
	// ErrRenamed is the change in which one field has gone and another has come. A type with its own methods may not mind.
	ErrRenamed = fmt.Errorf("%w, as after a renaming", errChanged)
	errNote    = errors.New("the description of its type is damaged, or needs a newer version of keyactor")
)

// Outline describes one type under one codec. It is safe for concurrent use.
type Outline struct {
	root *node
	json bool
	// head is the format and the digest. whole is the note for any value, or nil if that is too large.
	head, whole []byte
}

// Of outlines a type for a codec that labels fields by their names. own returns
// a word for each type that the codec does not decode by its kind, which ends in
// " marshaler" if the type decodes itself. fields lists the fields that it keeps.
func Of(t reflect.Type, own func(reflect.Type) string, fields func(reflect.Type) []reflect.StructField) *Outline {
	return newOutline(view{own: own, members: func(t reflect.Type) (members []member) {
		for _, f := range fields(t) {
			members = append(members, member{StructField: f, label: f.Name})
		}
		return members
	}}, t)
}

// OfDeclaration outlines a type for a codec of which nothing is known, and which may go by any field or tag.
func OfDeclaration(t reflect.Type) *Outline {
	return newOutline(view{own: func(reflect.Type) string { return "" }, members: func(t reflect.Type) (members []member) {
		for f := range t.Fields() {
			members = append(members, member{StructField: f, label: f.Name + " " + string(f.Tag)})
		}
		return members
	}}, t)
}

func newOutline(v view, t reflect.Type) *Outline {
	o := &Outline{root: v.build(t), json: v.json}
	o.head = slices.Concat([]byte{noteFormat}, hash((&writer{nameless: true}).write(nil, o.root)))
	if whole := new(writer).write(slices.Clone(o.head), o.root); len(whole) <= maxWholeNote {
		o.whole = whole
	}
	return o
}

func hash(text []byte) []byte {
	sum := sha256.Sum256(text)
	return sum[:digestSize]
}

// Digest changes with each change of how the type decodes. The caller must not change it.
func (o *Outline) Digest() []byte { return slices.Clip(o.head[1:]) }

// Note returns what to store with the value that pointer points to. The caller must not change it.
func (o *Outline) Note(pointer any) []byte {
	if o.whole != nil {
		return o.whole
	}
	u := usage{used: map[*part]bool{}, visited: map[visit]bool{}}
	u.mark(reflect.ValueOf(pointer), o.root)
	return (&writer{only: u.used, sparse: !o.json}).write(slices.Clone(o.head), o.root)
}

// Check returns an error if the type would misread the value that has the note.
// A field that was added is no such case, and neither is a wider number.
func (o *Outline) Check(note []byte) error {
	if bytes.HasPrefix(note, o.head) {
		return nil
	}
	if len(note) < len(o.head) || note[0] != noteFormat {
		return errNote
	}
	r := reader{data: note[len(o.head):]}
	stored := r.read()
	if r.damaged || stored == nil || len(r.data) > 0 {
		return errNote
	}
	return fit(stored, o.root, o.json)
}
