package codec

import (
	"bytes"
	"reflect"
	"slices"
	"unsafe"
)

// An entry locates a key and its value in the encoder's buffer.
type entry struct{ start, value, end int }

// finishMap makes a map of the entries written since start, sorted by their
// bytes. Distinct keys can encode alike (NaNs, pointers to equal things), which
// a CBOR map forbids; the result is then an array of pairs.
func (e *encoder) finishMap(start int, entries []entry) {
	if len(entries) < 2 {
		e.headAt(start, majorMap, uint64(len(entries)))
		return
	}
	written := bytes.Clone(e.buf[start:])
	span := func(from, to int) []byte { return written[from-start : to-start] }
	// No item is a prefix of another, so this orders by key and then by value.
	slices.SortFunc(entries, func(a, b entry) int { return bytes.Compare(span(a.start, a.end), span(b.start, b.end)) })
	major := majorMap
	for i, next := range entries[1:] {
		if bytes.Equal(span(entries[i].start, entries[i].value), span(next.start, next.value)) {
			major, e.metAlikeKeys = majorArray, true
		}
	}
	e.buf = appendHead(e.buf[:start], major, uint64(len(entries)))
	for _, en := range entries {
		if major == majorArray {
			e.head(majorArray, 2)
		}
		e.buf = append(e.buf, span(en.start, en.end)...)
	}
}

func (c *compiler) fillMap(p *plan) error {
	key, err := c.plan(p.typ.Key())
	if err != nil {
		return within("[key]", err)
	}
	elem, err := c.plan(p.typ.Elem())
	if err != nil {
		return within("[]", err)
	}
	p.shape, p.parts = "map", []*plan{key, elem}
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
		return e.goMap(key, elem, reflect.NewAt(p.typ, ptr).Elem())
	}
	p.decode = func(d *decoder, ptr unsafe.Pointer) error {
		return d.goMap(key, elem, reflect.NewAt(p.typ, ptr).Elem())
	}
	return nil
}

func (e *encoder) goMap(key, elem *plan, m reflect.Value) error {
	if m.IsNil() {
		e.null()
		return nil
	}
	if err := e.depth.enter(); err != nil {
		return err
	}
	defer e.depth.leave()
	if err := e.room(2 * m.Len()); err != nil {
		return err
	}
	// A cyclic map comes here at each level, so its length is not allocated ahead.
	start, entries := len(e.buf), make([]entry, 0, 8)
	k, v := reflect.New(key.typ), reflect.New(elem.typ)
	for iter := m.MapRange(); iter.Next(); {
		k.Elem().SetIterKey(iter)
		v.Elem().SetIterValue(iter)
		en := entry{start: len(e.buf)}
		if err := e.value(key, k.UnsafePointer()); err != nil {
			return within("[key]", err)
		}
		en.value = len(e.buf)
		if err := e.value(elem, v.UnsafePointer()); err != nil {
			return within("[]", err)
		}
		en.end = len(e.buf)
		entries = append(entries, en)
	}
	e.finishMap(start, entries)
	return nil
}

func (d *decoder) goMap(key, elem *plan, m reflect.Value) error {
	if d.skipNull() {
		return nil
	}
	if err := d.depth.enter(); err != nil {
		return err
	}
	defer d.depth.leave()
	inPairs := d.major() == majorArray
	if !inPairs && d.major() != majorMap {
		return d.unexpected("a map")
	}
	n := int(d.head())
	m.Set(reflect.MakeMap(m.Type()))
	if n == 0 {
		return nil
	}
	k, v := reflect.New(key.typ), reflect.New(elem.typ)
	for i := range n {
		if inPairs {
			if err := d.tuple(2); err != nil {
				return err
			}
		}
		if err := d.mapKey(key, k); err != nil {
			return within("[key]", err)
		}
		if !k.Elem().Comparable() {
			return faultf("found a key that a map cannot hold")
		}
		v.Elem().SetZero()
		if err := d.value(elem, v.UnsafePointer()); err != nil {
			return within("[]", err)
		}
		if m.SetMapIndex(k.Elem(), v.Elem()); m.Len() != i+1 {
			return faultf("a key of the map is given twice")
		}
	}
	return nil
}

// mapKey fills what k points to. JSON has only text for keys, so text that does
// not fit the type is read as the JSON of a key.
func (d *decoder) mapKey(key *plan, k reflect.Value) error {
	before := *d
	k.Elem().SetZero()
	err := d.value(key, k.UnsafePointer())
	if err == nil || before.major() != majorText {
		return err
	}
	*d = before
	text, _ := d.bytes()
	item, notJSON := FromJSON(text)
	if notJSON != nil {
		return err
	}
	rest := d.data
	d.data = item
	k.Elem().SetZero()
	err = d.value(key, k.UnsafePointer())
	d.data = rest
	return err
}
