package fingerprint

import (
	"bytes"
	"cmp"
	"slices"
	"unsafe"
)

// item is a member, field or part that has been written to out[start:end], and
// that sorts by out[start:nameEnd].
type item struct{ start, nameEnd, end int }

const itemSize = int(unsafe.Sizeof(item{}))

// fewItems is the most that are sorted by insertion, which spares a call for each comparison.
const fewItems = 12

// sortItems puts the items from base on in the order of their names, and pops
// them. Those of one name, or of its aliases, keep their order, since it has meaning.
func (w *writer) sortItems(base int) {
	items := w.items[base:]
	if w.items = w.items[:base]; len(items) < 2 {
		return
	}
	first := items[0].start
	switch {
	case w.hasAliases(items):
		slices.SortFunc(items, w.compareFolded)
		w.rewrite(first, items)
		// Earlier fingerprints of these items stand for any order, so they must not match.
		w.mark(aliasesInOrder)
	case len(items) <= fewItems:
		if w.sortFew(items) {
			w.rewrite(first, items)
		}
	case !slices.IsSortedFunc(items, w.compare):
		slices.SortFunc(items, w.compare)
		w.rewrite(first, items)
	}
}

func (w *writer) compare(a, b item) int {
	return cmp.Or(bytes.Compare(w.out[a.start:a.nameEnd], w.out[b.start:b.nameEnd]), a.start-b.start)
}

func (w *writer) sortFew(items []item) (moved bool) {
	out := w.out
	for i := 1; i < len(items); i++ {
		it, at := items[i], i
		for ; at > 0; at-- {
			// All begin with the same mark, and the byte after it settles most comparisons.
			before := items[at-1]
			if a, b := out[before.start+1], out[it.start+1]; a < b || a == b && w.compare(before, it) < 0 {
				break
			}
			items[at], moved = before, true
		}
		items[at] = it
	}
	return moved
}

// rewrite moves the bytes of items, which fill out from first on, into their order.
func (w *writer) rewrite(first int, items []item) {
	spare := w.emptySpare(len(w.out) - first)
	for _, it := range items {
		spare = append(spare, w.out[it.start:it.end]...)
	}
	copy(w.out[first:], spare)
}
