package filter

import (
	"iter"
	"math"
	"math/bits"
)

// maxLanes is how many doublings of worth pass before a lane is used again.
const maxLanes = 64

// lanes is a queue with a lane for each doubling of worth, so that the entry that
// is most due to leave is among the oldest of each lane. Without prices every
// entry is in lane 0, and it is a plain queue.
type lanes struct {
	all    []entryQueue
	prices *prices
	// used has a bit for each lane that has entries.
	used   uint64
	length int
	bytes  int64
}

func newLanes(prices *prices) lanes {
	if prices == nil {
		return lanes{all: make([]entryQueue, 1)}
	}
	return lanes{all: make([]entryQueue, maxLanes), prices: prices}
}

func (l *lanes) push(e *Entry) {
	l.all[e.lane()].push(e)
	l.used |= 1 << e.lane()
	l.length++
	l.bytes += e.Size()
}

func (l *lanes) remove(e *Entry) {
	lane := &l.all[e.lane()]
	if lane.remove(e); lane.length == 0 {
		l.used &^= 1 << e.lane()
	}
	l.length--
	l.bytes -= e.Size()
}

// renew makes e the newest entry of its lane.
func (l *lanes) renew(e *Entry) { l.all[e.lane()].renew(e) }

// heads yields the oldest entry of each lane.
func (l *lanes) heads() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for used := l.used; used != 0; used &= used - 1 {
			if !yield(l.all[bits.TrailingZeros64(used)].oldest) {
				return
			}
		}
	}
}

// front returns the head that has been idle longest for its worth.
func (l *lanes) front(now uint32) (front *Entry) {
	if l.prices == nil {
		return l.all[0].oldest
	}
	most := math.Inf(-1)
	for e := range l.heads() {
		if due := log2(float64(now-e.lastUse)+1) - l.prices.worth(e); due > most {
			front, most = e, due
		}
	}
	return front
}
