package pool

import "sort"

// blockRows is how many rows share an entry of a table. It makes a million rows
// a few thousand entries, which the actor can enter without keeping others waiting.
const blockRows = 256

// block is consecutive rows of one result. It never changes, and shares no
// memory with other blocks, so holding one does not hold its whole result.
type block[T any] struct {
	// start is the index of the first row in the result.
	start int
	rows  []T
	// places has the rows' places end to end; that of row i is bounds[i] to bounds[i+1].
	places string
	bounds []uint32
}

func (b *block[T]) end() int { return b.start + len(b.rows) }

func (b *block[T]) place(i int) string { return b.places[b.bounds[i]:b.bounds[i+1]] }

// search returns the index in the result of the block's first row that is not
// before the place, and whether it is at the place.
func (b *block[T]) search(place string) (index int, found bool) {
	i := sort.Search(len(b.rows), func(i int) bool { return b.place(i) >= place })
	return b.start + i, i < len(b.rows) && b.place(i) == place
}
