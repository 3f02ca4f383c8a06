package fingerprint

import (
	"bytes"
	"slices"
)

// item is a member, field or part that has been written to out[start:end], and
// that sorts by out[start:nameEnd].
type item struct{ start, nameEnd, end int }

// sortItems puts the items from base on in the order of their names, and pops
// them. Those of one name keep their order, since it has meaning.
func (w *writer) sortItems(base int) {
	items := w.items[base:]
	w.items = w.items[:base]
	out := w.out
	compare := func(a, b item) int {
		if order := bytes.Compare(out[a.start:a.nameEnd], out[b.start:b.nameEnd]); order != 0 {
			return order
		}
		return a.start - b.start
	}
	if slices.IsSortedFunc(items, compare) {
		return
	}
	first := items[0].start
	slices.SortFunc(items, compare)
	w.spare = w.spare[:0]
	for _, it := range items {
		w.spare = append(w.spare, out[it.start:it.end]...)
	}
	copy(out[first:], w.spare)
}
