package filter

import "math/bits"

const (
	// historyPerEntry is the filter's slots for each entry in the cache. It forgets
	// at random, so it still knows some keys of a much longer loop.
	historyPerEntry   = 4
	minHistoryEntries = 16

	// A note holds a queue's number and two stamps. A stamp counts in ticks of
	// about 1/64 of the cache, so it wraps long after the filter has forgotten it.
	stampBits       = 12
	stampMask       = 1<<stampBits - 1
	ticksPerCache   = 64
	historyNoteBits = 2*stampBits + 1
)

// history remembers evicted keys: when each was last used and how it left.
type history struct {
	shape Cuckoo
	// filter is nil until the cache is first full, and then made for entries.
	filter  *cuckooFilter
	entries int
	// A tick is 1<<tickShift.
	tickShift int
	// evictions counts for each queue.
	evictions [2]uint32
}

// absence describes a key that has returned.
type absence struct {
	// length is the time since its last known use.
	length uint32
	// queue has evicted it, and laterEvictions others since.
	queue          uint8
	laterEvictions uint32
}

func (h *history) unused() bool { return h.filter == nil }

// fit starts afresh if a full cache holds far more or fewer entries than it did.
// Limits do not tell that number: sizes vary, and permanent entries take room.
func (h *history) fit(entries int) {
	entries = max(entries, minHistoryEntries)
	if entries <= 2*h.entries && entries >= h.entries/4 {
		return
	}
	h.entries = entries
	h.tickShift = bits.Len(uint(entries / ticksPerCache))
	h.filter = newCuckooFilter(h.shape, historyPerEntry*entries, historyNoteBits)
}

// record notes that e was evicted.
func (h *history) record(e *Entry, now uint32) {
	h.evictions[e.queue()]++
	// A use long ago must not wrap around and look recent.
	lastUse := now - min(now-e.lastUse, stampMask/2<<h.tickShift)
	note := uint64(e.queue())<<(2*stampBits) | h.stamp(h.evictions[e.queue()])<<stampBits | h.stamp(lastUse)
	h.filter.add(h.filter.tagOf(e.Hash()), note)
}

// take removes a key from the history, if it is there.
func (h *history) take(hash uint64, now uint32) (past absence, found bool) {
	if h.unused() {
		return absence{}, false
	}
	copies, note := h.filter.remove(h.filter.tagOf(hash))
	queue := uint8(note >> (2 * stampBits))
	return absence{
		length:         h.since(note, now),
		queue:          queue,
		laterEvictions: h.since(note>>stampBits, h.evictions[queue]),
	}, copies > 0
}

func (h *history) stamp(count uint32) uint64 { return uint64(count>>h.tickShift) & stampMask }

// since returns how far a count has moved on from the stamp in the low bits. It
// errs upwards, by less than a tick.
func (h *history) since(stamp uint64, count uint32) uint32 {
	return (count - uint32(stamp&stampMask)<<h.tickShift) & (1<<(stampBits+h.tickShift) - 1)
}
