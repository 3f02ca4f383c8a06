package pool

import (
	"sync/atomic"

	"github.com/tidwall/btree"
)

// treeDegree keeps nodes small, since each change copies those on its path.
const treeDegree = 8

// anyIndex marks an entry that is only a probe for a place.
const anyIndex = -1

// entry is a block under its composite key: the result, and the place of the
// block's last row. That row's index rises with its place, so a probe may hold either.
type entry[T any] struct {
	result uint64
	place  string
	index  int
	block  *block[T]
}

func (e entry[T]) before(other entry[T]) bool {
	switch {
	case e.result != other.result:
		return e.result < other.result
	case e.index == anyIndex || other.index == anyIndex:
		return e.place < other.place
	}
	return e.index < other.index
}

// table is an ordered table. Anyone may read its current tree; only the actor replaces it.
type table[T any] struct {
	current atomic.Pointer[btree.BTreeG[entry[T]]]
}

func newTables[T any](count int) []table[T] {
	tables := make([]table[T], count)
	for i := range tables {
		tables[i].current.Store(btree.NewBTreeGOptions(entry[T].before, btree.Options{Degree: treeDegree, NoLocks: true}))
	}
	return tables
}

// insert enters a result whose ID is higher than all before it.
func (t *table[T]) insert(r *Result[T], blocks []*block[T]) {
	next := t.current.Load().Copy()
	for _, b := range blocks {
		next.Load(entry[T]{result: r.id, place: b.place(len(b.rows) - 1), index: b.end() - 1, block: b})
	}
	t.current.Store(next)
}

// remove takes a result out, and leaves it the last tree that has its rows.
func (t *table[T]) remove(r *Result[T]) {
	last := t.current.Load()
	next := last.Copy()
	for start := 0; start < r.rows; start += blockRows {
		next.Delete(entry[T]{result: r.id, index: min(start+blockRows, r.rows) - 1})
	}
	r.lastTree.Store(last)
	t.current.Store(next)
}
