package filter

import "github.com/keyactor/keyactor/internal/resident"

// Entry stands for one cached key. The pointer is the same from Admit to
// Removed, so a [Policy] can use it as a map key.
type Entry struct {
	record resident.Record
	hash   uint64
	size   int64
	// counted is how many of the record's hits newHits has returned.
	counted uint32
	// era is that of the books which count the entry, or zero.
	era uint16
	// replaced is true during the Removed and Inserted calls that only swap the
	// entry's value.
	replaced  bool
	permanent bool

	// The rest belongs to the built-in policies.
	prev, next  *Entry
	lastUse     uint32
	queue, uses uint8
	// toldHits came through Read, and the policy has yet to act on them.
	toldHits uint8
	// outranked is true if the key returned too late to enter the main queue.
	outranked bool
}

// Key returns the cache's key, or a memoized function's argument.
func (e *Entry) Key() any { return e.record.Key() }

// Hash returns a hash of the key. It differs from one process to the next.
func (e *Entry) Hash() uint64 { return e.hash }

// Size returns the entry's bytes, or 0 in a cache that does not measure them.
func (e *Entry) Size() int64 { return e.size }

func (e *Entry) lastHit() int64 { return e.record.Marks().Last() }

// newHits returns the number of hits since it was last called.
func (e *Entry) newHits() int {
	total := uint32(e.record.Marks().Count())
	hits := total - e.counted
	e.counted = total
	return int(hits)
}
