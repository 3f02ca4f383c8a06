package codec

import (
	"bytes"
	"fmt"
	"reflect"
	"unsafe"
)

// preallocation is the most bytes set aside for elements before they are read.
const preallocation = 4 << 10

// fillPointer encodes a pointer as its target, or null. Where the target could
// be taken for that null, a tag stands for the pointer.
func (c *compiler) fillPointer(p *plan) error {
	target, err := c.plan(p.typ.Elem())
	if err != nil {
		return err
	}
	p.parts = []*plan{target}
	leaf(p, "pointer", func(e *encoder, ptr unsafe.Pointer) error {
		if ptr == nil {
			e.null()
			return nil
		}
		start := len(e.buf)
		if err := e.value(target, ptr); err != nil {
			return err
		}
		if written := (decoder{data: e.buf[start:]}); written.atTag(tagPointer) || written.skipNull() {
			e.headAt(start, majorTag, tagPointer)
		}
		return nil
	}, func(d *decoder) (unsafe.Pointer, error) {
		if d.skipNull() {
			return nil, nil
		}
		d.skipTag(tagPointer)
		ptr := reflect.New(target.typ).UnsafePointer()
		return ptr, d.value(target, ptr)
	})
	return nil
}

func (c *compiler) fillSequence(p *plan) error {
	elem, err := c.plan(p.typ.Elem())
	if err != nil {
		return within("[]", err)
	}
	p.parts = []*plan{elem}
	ofBytes := elem.shape == "uint8"
	switch {
	case p.typ.Kind() == reflect.Array:
		fillArray(p, elem, ofBytes)
	case ofBytes:
		fillByteSlice(p)
	default:
		fillSlice(p, elem)
	}
	return nil
}

func fillByteSlice(p *plan) {
	leaf(p, "slice", func(e *encoder, b []byte) error {
		if b == nil {
			e.null()
			return nil
		}
		return e.bytes(b)
	}, func(d *decoder) ([]byte, error) {
		if d.skipNull() {
			return nil, nil
		}
		b, err := d.bytes()
		return bytes.Clone(b), err
	})
}

func fillSlice(p, elem *plan) {
	p.shape = "slice"
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
		header := *(*[]struct{})(ptr) // all slices have the same header
		if header == nil {
			e.null()
			return nil
		}
		return e.elements(elem, unsafe.Pointer(unsafe.SliceData(header)), len(header))
	}
	size := elem.typ.Size()
	p.decode = func(d *decoder, ptr unsafe.Pointer) error {
		if d.skipNull() {
			return nil
		}
		n, err := d.length(majorArray)
		if err != nil {
			return err
		}
		// Growing in steps makes memory follow the elements that proved valid.
		slice := reflect.MakeSlice(p.typ, 0, 0)
		for done := 0; done < n; done = slice.Len() {
			next := min(n, max(4*done, preallocation/int(size+1)+1))
			grown := reflect.MakeSlice(p.typ, next, next)
			reflect.Copy(grown, slice)
			slice = grown
			if err := d.elements(elem, unsafe.Add(slice.UnsafePointer(), uintptr(done)*size), next-done); err != nil {
				return err
			}
		}
		reflect.NewAt(p.typ, ptr).Elem().Set(slice)
		return nil
	}
}

func fillArray(p, elem *plan, ofBytes bool) {
	n := p.typ.Len()
	p.shape = fmt.Sprint("array", n)
	p.encode = func(e *encoder, ptr unsafe.Pointer) error {
		if ofBytes {
			return e.bytes(unsafe.Slice((*byte)(ptr), n))
		}
		return e.elements(elem, ptr, n)
	}
	p.decode = func(d *decoder, ptr unsafe.Pointer) error {
		if ofBytes {
			b, err := d.bytes()
			if err == nil && len(b) != n {
				return faultf("found %d bytes in place of %d", len(b), n)
			}
			copy(unsafe.Slice((*byte)(ptr), n), b)
			return err
		}
		if err := d.tuple(n); err != nil {
			return err
		}
		return d.elements(elem, ptr, n)
	}
}

func (e *encoder) elements(elem *plan, first unsafe.Pointer, n int) error {
	if err := e.depth.enter(); err != nil {
		return err
	}
	defer e.depth.leave()
	if err := e.room(n); err != nil {
		return err
	}
	e.head(majorArray, uint64(n))
	size := elem.typ.Size()
	for i := range uintptr(n) {
		if err := e.value(elem, unsafe.Add(first, i*size)); err != nil {
			return within("[]", err)
		}
	}
	return nil
}

func (d *decoder) elements(elem *plan, first unsafe.Pointer, n int) error {
	if err := d.depth.enter(); err != nil {
		return err
	}
	defer d.depth.leave()
	size := elem.typ.Size()
	for i := range uintptr(n) {
		if err := d.value(elem, unsafe.Add(first, i*size)); err != nil {
			return within("[]", err)
		}
	}
	return nil
}
