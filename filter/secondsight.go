package filter

import (
	"math"
	"slices"
)

const (
	// sightingsPerEntry is the filter's slots for each entry that the cache holds.
	sightingsPerEntry = 8
	// minSightings keeps a few busy keys from filling a tiny cache's filter.
	minSightings = 256
	// firstSightings is the most slots that a filter starts with.
	firstSightings = 1 << 16
	// A filter may grow by the factor sightingsGrowth once its load is growthLoad,
	// at which it has hardly begun to forget.
	sightingsGrowth, growthLoad = 4, 0.25
)

// secondSight admits the keys that its filter holds, adds a copy for each
// access, and sheds an entry whose last copy is displaced.
type secondSight struct {
	shape    Cuckoo
	capacity Capacity
	// seen takes all new copies. A fingerprint cannot move to a larger filter, so
	// the filters that seen outgrew are kept for Admit to consult.
	seen     *cuckooFilter
	outgrown []*cuckooFilter
	// offers and offeredBytes give the mean size of a value.
	offers, offeredBytes float64

	holders map[tag][]*Entry
	// queues holds the entries by state, least recently used first.
	queues [2]entryQueue
}

// The states of an entry under secondSight.
const (
	remembered = iota
	forgotten
)

func newSecondSight(shape Cuckoo, capacity Capacity) *secondSight {
	return &secondSight{shape: shape, capacity: capacity, holders: map[tag][]*Entry{}}
}

func (p *secondSight) Admit(e *Entry, _ bool) bool {
	p.fitFilter(e)
	holds := func(f *cuckooFilter) bool { return f.count(f.tagOf(e.Hash())) > 0 }
	if holds(p.seen) || slices.ContainsFunc(p.outgrown, holds) {
		return true
	}
	p.sight(e)
	return false
}

func (p *secondSight) Inserted(e *Entry) {
	p.fitFilter(e)
	p.sight(e)
	p.hold(e)
	e.setQueue(remembered)
	p.queues[remembered].push(e)
}

func (p *secondSight) Read(e *Entry, hits int) {
	for range min(hits, 2*p.shape.BucketSize) {
		p.sight(e)
	}
	p.move(e, remembered)
}

func (p *secondSight) Removed(e *Entry) {
	p.queues[e.queue()].remove(e)
	t := p.seen.tagOf(e.Hash())
	p.holders[t] = slices.DeleteFunc(p.holders[t], func(holder *Entry) bool { return holder == e })
	if len(p.holders[t]) == 0 {
		delete(p.holders, t)
	}
}

func (p *secondSight) Victim() *Entry {
	if e := p.shed(); e != nil {
		return e
	}
	return p.queues[remembered].oldest
}

func (p *secondSight) shed() *Entry { return p.queues[forgotten].oldest }

// sight adds a copy of e's fingerprint.
func (p *secondSight) sight(e *Entry) {
	if lost, ok := p.seen.add(p.seen.tagOf(e.Hash()), 0); ok && p.seen.count(lost) == 0 {
		for _, holder := range p.holders[lost] {
			p.move(holder, forgotten)
		}
	}
}

func (p *secondSight) hold(e *Entry) {
	t := p.seen.tagOf(e.Hash())
	p.holders[t] = append(p.holders[t], e)
}

func (p *secondSight) move(e *Entry, state uint8) {
	p.queues[e.queue()].remove(e)
	e.setQueue(state)
	p.queues[state].push(e)
}

// fitFilter grows the filter, as it fills, towards the size that the cache's
// limits call for. So a limit that is never reached costs no memory.
func (p *secondSight) fitFilter(offered *Entry) {
	p.offers++
	p.offeredBytes += float64(offered.Size())
	if p.seen == nil {
		// Growth from here ends exactly at the wanted size.
		slots := p.wantedSlots()
		for slots > firstSightings {
			slots /= sightingsGrowth
		}
		p.seen = newCuckooFilter(p.shape, int(slots), 0)
		return
	}
	// Less than a doubling is not worth another outgrown filter.
	slots := float64(p.seen.capacity())
	if float64(p.seen.used) < growthLoad*slots || p.wantedSlots() < 2*slots {
		return
	}
	p.outgrown = append(p.outgrown, p.seen)
	old := p.seen
	p.seen = newCuckooFilter(p.shape, int(min(p.wantedSlots(), sightingsGrowth*slots)), 0)
	clear(p.holders)
	var residents []*Entry
	for _, queue := range p.queues {
		for e := queue.oldest; e != nil; e = e.next {
			residents = append(residents, e)
		}
	}
	for _, e := range residents {
		for range old.count(old.tagOf(e.Hash())) {
			p.sight(e)
		}
		p.hold(e)
	}
}

func (p *secondSight) wantedSlots() float64 {
	entries := math.Inf(1)
	if p.capacity.Entries > 0 {
		entries = float64(p.capacity.Entries)
	}
	if p.capacity.Bytes > 0 {
		entries = min(entries, float64(p.capacity.Bytes)/max(p.offeredBytes/p.offers, 1))
	}
	return max(entries*sightingsPerEntry, minSightings)
}
