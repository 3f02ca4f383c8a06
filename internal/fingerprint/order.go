package fingerprint

import (
	"bytes"
	"slices"
	"unsafe"
)

// item is a member, field or part that has been written to out[start:end], and
// that sorts by out[start:nameEnd].
type item struct{ start, nameEnd, end int }

const itemSize = int(unsafe.Sizeof(item{}))

// sortItems puts the items from base on in the order of their names, and pops
// them. Those of one name, or of its aliases, keep their order, since it has meaning.
func (w *writer) sortItems(base int) {
	items := w.items[base:]
	w.items = w.items[:base]
	if w.hasAliases(items) {
		w.rewrite(items, w.compareFolded)
		// Earlier fingerprints of these items stand for any order, so they must not match.
		w.mark(aliasesInOrder)
		return
	}
	out := w.out
	compare := func(a, b item) int {
		if order := bytes.Compare(out[a.start:a.nameEnd], out[b.start:b.nameEnd]); order != 0 {
			return order
		}
		return a.start - b.start
	}
	if !slices.IsSortedFunc(items, compare) {
		w.rewrite(items, compare)
	}
}

// rewrite sorts items, which are in the order of their writing, and moves their bytes to match.
func (w *writer) rewrite(items []item, compare func(a, b item) int) {
	first, last := items[0].start, items[len(items)-1].end
	slices.SortFunc(items, compare)
	w.spare = w.emptySpare(last - first)
	for _, it := range items {
		w.spare = append(w.spare, w.out[it.start:it.end]...)
	}
	copy(w.out[first:], w.spare)
}
