package filter

import "math"

const (
	// The typical cost and size are means over about priceWindow insertions, and the
	// noise over about noiseWindow reloads.
	priceWindow, noiseWindow = 256, 32
	// firstNoise is assumed until keys are reloaded: loads of one key differ by a third or so.
	firstNoise = 0.25
	// A cost whose square distance from the typical one is outlier times the noise
	// is believed in part, even if most costs differ by noise alone.
	outlier = 6
	// watchedKeys is the size of the sample in which reloads are noticed.
	watchedKeys = 64
)

// prices works out what an entry is worth: its cost for the room that it takes,
// in doublings above the typical entry's. It works with logarithms throughout,
// since costs span many orders of magnitude.
type prices struct {
	// minRoom is the least bytes that an entry counts as, or 0 if sizes do not count.
	minRoom    float64
	cost, room runningMean
	// heldCost is the sum over the held entries whose cost is known.
	held, heldCost float64
	// spread is the variance of all costs, and noise that of one key's.
	spread  runningMean
	noise   float64
	watched [watchedKeys]watchedKey
}

type watchedKey struct {
	hash  uint64
	cost  float32
	since uint32
}

func newPrices(capacity Capacity) *prices {
	p := &prices{noise: firstNoise}
	if capacity.Bytes > 0 {
		p.minRoom = 1
		if capacity.Entries > 0 {
			// However small it is, an entry uses up one of the places.
			p.minRoom = max(float64(capacity.Bytes)/float64(capacity.Entries), 1)
		}
	}
	return p
}

// worth is 0 for every entry if p is nil.
func (p *prices) worth(e *Entry) float64 {
	if p == nil {
		return 0
	}
	return p.premium(e) - (p.roomOf(e) - p.room.value)
}

// premium returns how far e's cost is above the typical one, less the part that
// noise explains. A load that was slow by chance says nothing about the next.
func (p *prices) premium(e *Entry) float64 {
	var above float64
	switch {
	case e.cost > 0:
		above = log2(float64(e.cost)) - p.cost.value
	case p.held > 0:
		// Cheap keys are loaded more and dear ones are held more, so a key of unknown
		// cost is put halfway between.
		above = (p.heldCost/p.held - p.cost.value) / 2
	}
	variance := max(p.spread.value, above*above/outlier)
	if variance <= p.noise {
		return 0
	}
	return above * (1 - p.noise/variance)
}

func (p *prices) roomOf(e *Entry) float64 {
	if p.minRoom == 0 {
		return 0
	}
	return log2(max(float64(e.Size()), p.minRoom))
}

// lane does not depend on what is typical, so entries that come at different times agree on it.
func (p *prices) lane(e *Entry) uint8 {
	return uint8(int(math.Floor(p.cost.value+p.premium(e)-p.roomOf(e))) & (maxLanes - 1))
}

// note learns from an entry that is being inserted.
func (p *prices) note(e *Entry, now uint32, entries int) {
	p.room.add(p.roomOf(e))
	if e.cost == 0 {
		return
	}
	cost := log2(float64(e.cost))
	p.held, p.heldCost = p.held+1, p.heldCost+cost
	p.cost.add(cost)
	p.spread.add((cost - p.cost.value) * (cost - p.cost.value))
	// A replacement may only have inherited its cost.
	if !e.is(replaced) {
		p.watch(e, now, entries)
	}
}

// forget is told of each entry that is removed.
func (p *prices) forget(e *Entry) {
	if e.cost > 0 {
		p.held, p.heldCost = p.held-1, p.heldCost-log2(float64(e.cost))
	}
}

// watch measures the noise, by comparing the two costs of a key that is loaded again.
func (p *prices) watch(e *Entry, now uint32, entries int) {
	slot := e.Hash() % watchedKeys
	watched := &p.watched[slot]
	// Slots wait for 1 to 8 caches' worth of insertions, to catch quick and slow returns.
	patience := entries * int(1+slot%8)
	switch {
	case watched.cost == 0:
	case watched.hash == e.Hash():
		change := log2(float64(e.cost)) - log2(float64(watched.cost))
		// One stalled load must not discredit every cost.
		p.noise += (min(change*change/2, 8*p.noise+1) - p.noise) / noiseWindow
	case int(now-watched.since) <= patience:
		return
	}
	*watched = watchedKey{e.Hash(), e.cost, now}
}

// runningMean is exact at first, and then favours the last priceWindow samples.
type runningMean struct{ value, samples float64 }

func (m *runningMean) add(sample float64) {
	m.samples = min(m.samples+1, priceWindow)
	m.value += (sample - m.value) / m.samples
}

// log2 reads a float's exponent and mantissa as one number. That is within 0.09
// of math.Log2 and keeps the order, and an eviction needs dozens.
func log2(x float64) float64 {
	const mantissaBits, bias = 52, 1023
	return float64(int64(math.Float64bits(x)))/(1<<mantissaBits) - bias
}
