package cache

import (
	"math/bits"
	"sync/atomic"
)

const (
	groupSlots = 7
	// tagOnes and tagTops have the lowest and the highest bit of each slot's tag.
	tagOnes, tagTops = 0x01010101010101, 0x80808080808080
	// onePassed is the unit of a group's count of passed records. At maxPassed the count sticks.
	onePassed, maxPassed = 1 << 56, 0xff
)

// table is a hash table for one writer and any number of readers. A hash names an order of
// the groups. A record goes to the first of them with a free slot, and never moves.
type table[K comparable] struct{ groups []group[K] }

// group fills a cache line.
type group[K comparable] struct {
	// tags has a byte for each slot: zero if it is free, or else a part of the hash. The top
	// byte counts the records that passed this group because it was full. Without one a search ends here.
	tags  atomic.Uint64
	slots [groupSlots]atomic.Pointer[record[K]]
}

// newTable returns a table with room for that many records.
func newTable[K comparable](records int) *table[K] {
	return &table[K]{make([]group[K], (records*5/4/groupSlots+1)|1)}
}

// room leaves a fifth of the slots free, which keeps searches short.
func (t *table[K]) room() int { return len(t.groups) * groupSlots * 4 / 5 }

func tagOf(hash uint64) uint64 { return hash&0x7f | 0x80 }

func (t *table[K]) home(hash uint64) int {
	at, _ := bits.Mul64(hash, uint64(len(t.groups)))
	return int(at)
}

// next steps by a power of two, which reaches each of an odd number of groups. If all
// records took the same step, full groups would form rows that make searches long.
func (t *table[K]) next(at int, hash uint64) int { return (at + 1<<(hash>>24&15)) % len(t.groups) }

// find returns the key's record and its place, or nil.
func (t *table[K]) find(hash uint64, key K) (r *record[K], in *group[K], slot int) {
	at := t.home(hash)
	for range t.groups {
		in = &t.groups[at]
		tags := in.tags.Load()
		// A tag that matches becomes a zero byte, and subtracting one sets that byte's highest bit.
		differences := tags ^ tagOf(hash)*tagOnes
		for matches := (differences - tagOnes) &^ differences & tagTops; matches != 0; matches &= matches - 1 {
			slot = bits.TrailingZeros64(matches) / 8
			if r = in.slots[slot].Load(); r != nil && r.deadline.Key == key {
				return r, in, slot
			}
		}
		if tags < onePassed {
			break
		}
		at = t.next(at, hash)
	}
	return nil, nil, 0
}

// insert enters a record whose key is not there. The table must have room.
func (t *table[K]) insert(hash uint64, r *record[K]) {
	for at := t.home(hash); ; at = t.next(at, hash) {
		g := &t.groups[at]
		tags := g.tags.Load()
		if free := ^tags & tagTops; free != 0 {
			slot := bits.TrailingZeros64(free) / 8
			g.slots[slot].Store(r)
			g.tags.Store(tags | tagOf(hash)<<(8*slot))
			return
		}
		if tags/onePassed < maxPassed {
			g.tags.Store(tags + onePassed)
		}
	}
}

// clear frees a place that find has returned.
func (t *table[K]) clear(hash uint64, in *group[K], slot int) {
	in.tags.Store(in.tags.Load() &^ (0xff << (8 * slot)))
	in.slots[slot].Store(nil)
	for at := t.home(hash); &t.groups[at] != in; at = t.next(at, hash) {
		if tags := t.groups[at].tags.Load(); tags/onePassed < maxPassed {
			t.groups[at].tags.Store(tags - onePassed)
		}
	}
}

func (t *table[K]) all(yield func(*record[K]) bool) {
	for at := range t.groups {
		for slot := range groupSlots {
			if r := t.groups[at].slots[slot].Load(); r != nil && !yield(r) {
				return
			}
		}
	}
}
