package filter

import (
	"strconv"

	"github.com/keyactor/keyactor/internal/hitcount"
)

// Entry stands for one cached key. The pointer is the same from Admit to
// Removed, so a [Policy] can use it as a map key.
type Entry struct {
	record hitcount.Record
	// cost is zero if it is not known.
	cost float32
	// counted is how many of the record's hits newHits has returned.
	counted uint32
	// era is that of the books which count the entry, or zero.
	era   uint16
	flags entryFlags

	// The rest belongs to the built-in policies.
	// standing holds the lane, above usesBits bits of uses.
	standing   uint8
	lastUse    uint32
	prev, next *Entry
}

// entryFlags share a byte, so that an Entry takes 48 bytes.
type entryFlags uint8

const (
	// inSecondQueue is the number of the built-in policy's queue that holds the entry.
	inSecondQueue entryFlags = 1 << iota
	// replaced is set during the Removed and Inserted calls that only swap the
	// entry's value.
	replaced
	permanent
	// outranked is set if the key returned too late to enter the main queue.
	outranked
	// dueled is set if a duel may point to the entry.
	dueled
	// The bits from toldHit up count the hits that came through Read, and that the
	// policy has yet to act on.
	toldHit
)

func (e *Entry) is(flag entryFlags) bool { return e.flags&flag != 0 }

func (e *Entry) set(flag entryFlags, on bool) {
	if e.flags &^= flag; on {
		e.flags |= flag
	}
}

func (e *Entry) queue() uint8         { return uint8(e.flags & inSecondQueue) }
func (e *Entry) setQueue(queue uint8) { e.set(inSecondQueue, queue != 0) }

const usesBits, usesMask = 2, 1<<2 - 1

func (e *Entry) uses() uint8        { return e.standing & usesMask }
func (e *Entry) setUses(uses uint8) { e.standing = e.standing&^usesMask | uses }
func (e *Entry) lane() uint8        { return e.standing >> usesBits }
func (e *Entry) setLane(lane uint8) { e.standing = lane<<usesBits | e.uses() }

func (e *Entry) toldHits() int        { return int(e.flags / toldHit) }
func (e *Entry) setToldHits(hits int) { e.flags = e.flags%toldHit + entryFlags(hits)*toldHit }

// Key returns the cache's key, or a memoized function's argument.
func (e *Entry) Key() any { return e.record.Key() }

// Hash returns a hash of the key. It differs from one process to the next.
func (e *Entry) Hash() uint64 {
	if e.record == nil {
		return 0
	}
	return e.record.Hash()
}

// Size returns the entry's bytes, or 0 in a cache that does not measure them.
func (e *Entry) Size() int64 {
	if e.record == nil {
		return 0
	}
	return e.record.Size()
}

// Cost returns what the value costs to get again: the cost that the cache's
// PerEntry gave it, or else its load time in seconds. A value with neither has
// the cost of the one that it replaced, or else 0.
//
// The cost is kept as a float32. One of up to six significant digits comes back
// exactly, and any other to about seven. Costs are held between 1e-37 and 1e38.
func (e *Entry) Cost() float64 {
	// A plain conversion would turn 0.1 into 0.10000000149.
	var digits [24]byte
	cost, _ := strconv.ParseFloat(string(strconv.AppendFloat(digits[:0], float64(e.cost), 'e', -1, 32)), 64)
	return cost
}

const minCost, maxCost = 1e-37, 1e38

// setCost keeps the old cost if the new one is not known.
func (e *Entry) setCost(cost float64) {
	if cost > 0 {
		e.cost = float32(min(max(cost, minCost), maxCost))
	}
}

func (e *Entry) lastHit() int64 { return e.record.Marks().Last() }

// newHits returns the number of hits since it was last called.
func (e *Entry) newHits() int {
	total := uint32(e.record.Marks().Count())
	hits := total - e.counted
	e.counted = total
	return int(hits)
}
