package pool

import (
	"sync/atomic"

	"github.com/tidwall/btree"
)

// Result is the rows of one run of a query, in sort order. It never changes, and
// any goroutine may read it for as long as it holds it, even after the sweep.
type Result[T any] struct {
	id    uint64
	table *table[T]
	rows  int
	bytes int64
	// lastTree is set by the sweep. A result that held a tree from the start
	// would keep its neighbours' rows in memory long after they were swept.
	lastTree atomic.Pointer[btree.BTreeG[entry[T]]]
	// released belongs to the actor.
	released bool
}

// tree returns a tree that has the result. The sweep sets lastTree before it
// replaces the table's, so they are read in the other order.
func (r *Result[T]) tree() *btree.BTreeG[entry[T]] {
	current := r.table.current.Load()
	if last := r.lastTree.Load(); last != nil {
		return last
	}
	return current
}

// Len returns the number of rows.
func (r *Result[T]) Len() int { return r.rows }

// Bytes returns the memory that the result holds, with its owner's overhead.
func (r *Result[T]) Bytes() int64 { return r.bytes }

// Search returns how many rows lie before the place, and whether one is at it.
func (r *Result[T]) Search(place string) (index int, found bool) {
	index = r.rows
	r.tree().Ascend(entry[T]{result: r.id, place: place, index: anyIndex}, func(e entry[T]) bool {
		if e.result == r.id {
			index, found = e.block.search(place)
		}
		return false
	})
	return index, found
}

// Read copies the rows from index from up to to, where 0 <= from <= to <= Len.
func (r *Result[T]) Read(from, to int) Span[T] {
	span := Span[T]{Rows: make([]T, 0, to-from)}
	r.visit(from, to, func(b *block[T], low, high int) {
		if len(span.Rows) == 0 {
			span.First = b.place(low)
		}
		span.Rows, span.Last = append(span.Rows, b.rows[low:high]...), b.place(high-1)
	})
	return span
}

// Places calls use with the place of each row that Read would copy.
func (r *Result[T]) Places(from, to int, use func(place string)) {
	r.visit(from, to, func(b *block[T], low, high int) {
		for i := low; i < high; i++ {
			use(b.place(i))
		}
	})
}

// visit calls use with each block that has some of the rows, and their indexes in it.
func (r *Result[T]) visit(from, to int, use func(b *block[T], low, high int)) {
	if from == to {
		return
	}
	r.tree().Ascend(entry[T]{result: r.id, index: from}, func(e entry[T]) bool {
		b := e.block
		use(b, max(from, b.start)-b.start, min(to, b.end())-b.start)
		return b.end() < to
	})
}
