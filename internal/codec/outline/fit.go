package outline

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// harmless lists the changes of form after which a value means what it did, or fails to decode.
var harmless = map[string][]string{
	formAny:     {formBool, formInt, formFloat32, formFloat64, formText, formTime, formOwnText},
	formBool:    {formAny},
	formInt:     {formAny},
	formFloat32: {formAny, formFloat64},
	formFloat64: {formAny, formInt},
	formText:    {formAny, formTime, formOwnText, formOwnJSON},
	formTime:    {formText},
	formOwnText: {formText},
}

// A fitting compares a stored outline with that of the present type.
type fitting struct {
	json     bool
	compared map[[2]*node]bool
	// lost and gained each name a field that only one of the two has.
	lost, gained string
}

func fit(stored, present *node, json bool) error {
	f := fitting{json: json, compared: map[[2]*node]bool{}}
	if err := f.compare(stored, present, ""); err != nil {
		return err
	}
	// JSON passes over a member that has no field. That is harmless unless another field wanted it.
	if json && f.lost != "" && f.gained != "" {
		return fmt.Errorf("%w: %s is gone, and %s is new", ErrRenamed, strings.TrimPrefix(f.lost, "."), strings.TrimPrefix(f.gained, "."))
	}
	return nil
}

func changedAt(path, format string, args ...any) error {
	if path != "" {
		path = "at " + strings.TrimPrefix(path, ".") + ": "
	}
	return fmt.Errorf("%w: %s%s", errChanged, path, fmt.Sprintf(format, args...))
}

func (f *fitting) compare(stored, present *node, path string) error {
	pair := [2]*node{stored, present}
	if stored == nil || f.compared[pair] {
		return nil
	}
	f.compared[pair] = true
	is := func(was, now string) bool { return stored.form == was && present.form == now }
	switch {
	case is(formStruct, formStruct):
		return f.compareFields(stored, present, path)
	case is(formList, formList) && present.layout != "" && present.layout != stored.layout:
		return changedAt(path, "a list of another length is read as one of %s", present.layout)
	case is(formList, formList):
		return f.compare(stored.parts[0].node, present.parts[0].node, path+"[]")
	case is(formMap, formMap):
		return cmp.Or(
			f.compare(stored.parts[0].node, present.parts[0].node, path+"[key]"),
			f.compare(stored.parts[1].node, present.parts[1].node, path+"[]"))
	case is(formStruct, formMap):
		return eachPart(stored, path, func(n *node, path string) error { return f.compare(n, present.parts[1].node, path) })
	case is(formMap, formStruct):
		return eachPart(present, path, func(n *node, path string) error { return f.compare(stored.parts[1].node, n, path) })
	case present.form == formAny && len(stored.parts) > 0:
		return eachPart(stored, path, func(n *node, path string) error { return f.compare(n, present, path) })
	case stored.form == formAny && len(present.parts) > 0:
		return eachPart(present, path, func(n *node, path string) error { return f.compare(stored, n, path) })
	case stored.form == present.form:
		// A type that decodes itself may be renamed, or rebuilt, but after both it is another.
		if stored.name != present.name && stored.layout != present.layout {
			return changedAt(path, "%s is read as %s", stored.name, present.name)
		}
		return nil
	// JSON reads any number as a float64, which cannot hold every integer.
	case f.json && is(formInt, formAny):
	// JSON has bytes in base64, and CBOR as they are.
	case !f.json && (is(formText, formBytes) || is(formBytes, formText)), slices.Contains(harmless[stored.form], present.form):
		return nil
	}
	return changedAt(path, "%s is read as %s", cmp.Or(stored.name, stored.form), cmp.Or(present.name, present.form))
}

func eachPart(n *node, path string, compare func(*node, string) error) error {
	for _, p := range n.parts {
		step := "[]"
		if n.form == formStruct {
			step = "." + p.field
		}
		if err := compare(p.node, path+step); err != nil {
			return err
		}
	}
	return nil
}

func (f *fitting) compareFields(stored, present *node, path string) error {
	for _, was := range stored.parts {
		now := present.labelled(was.label)
		switch {
		case was.node == nil:
			continue
		case (now == nil || now.field != was.field) && present.declares(was.field):
			return changedAt(path+"."+was.field, "the field was stored as %q, and is no longer read from there", was.label)
		case now == nil:
			f.lost = path + "." + was.field
		default:
			if err := f.compare(was.node, now.node, path+"."+now.field); err != nil {
				return err
			}
		}
	}
	for _, now := range present.parts {
		if stored.labelled(now.label) == nil {
			f.gained = path + "." + now.field
		}
	}
	return nil
}

// labelled finds a field as encoding/json does: by its exact label, or else in any case.
func (n *node) labelled(label string) (found *part) {
	for i := range n.parts {
		if p := &n.parts[i]; p.label == label {
			return p
		} else if found == nil && strings.EqualFold(p.label, label) {
			found = p
		}
	}
	return found
}

func (n *node) declares(field string) bool {
	return slices.ContainsFunc(n.parts, func(p part) bool { return p.field == field }) ||
		slices.ContainsFunc(n.unread, func(name string) bool { return strings.EqualFold(name, field) })
}
