package filter

import "math"

const (
	minShare, firstShare, maxShare = 0.01, 0.05, 0.99
	// minProbation entries, or a quarter of a smaller cache, are always on
	// probation, so that a new value outlasts the next few.
	minProbation = 8
	// nearMissShare is how much more room, as a share of the cache, would have
	// saved a key for its eviction to count as a near miss. Far misses show the
	// way when a whole working set lies just out of reach.
	nearMissShare, farMissShare = 0.1, 0.5
	// The steps are in entries.
	nearMissStep, farMissStep, holdStep = 2, 0.2, 0.5
	// A miss counts as missDamping of its key's worth and as maxMissWorth at most,
	// so that a few dear keys cannot throw the split about.
	missDamping, maxMissWorth = 0.7, 3
	// patienceShare is how many outranked keys, as a share of the cache, it takes
	// to conclude that probation is too large.
	patienceShare = 0.25
	// recencyShare is the share on probation from which old hits protect no idle entry.
	recencyShare = 0.2
)

// split divides the cache between probation and the main queue. Room goes to the
// queue with more near misses, where the same room earns more hits.
type split struct {
	// share is probation's part of the cache.
	share float64
	// outranked counts the keys that the main queue turned away since probation
	// last had a near miss.
	outranked int
}

// learn adjusts the split for a key that has returned.
func (s *split) learn(past absence, outranked bool, worth float64, entries int) {
	size := float64(entries)
	// A dear key stays longer in the same room, and its miss counts for more.
	stay, weight := 1.0, 1.0
	if worth != 0 {
		stay, weight = math.Exp2(worth), math.Exp2(min(missDamping*worth, maxMissWorth))
	}
	step := missStep(float64(past.laterEvictions)/stay, size)
	switch {
	case past.queue == protected && step > 0:
		// A key that is back this soon might have lasted on a longer probation too.
		if step = -step; float64(past.length) <= size {
			step /= 2
		}
	case outranked:
		// In a loop the main queue evicts nothing, and so has no near misses. The
		// longer the loop, the less often each entry of that queue is hit.
		step = 0
		if s.outranked++; float64(s.outranked) > patienceShare*size {
			step = -farMissStep * min(size/float64(past.length), 1)
		}
	case step == nearMissStep:
		s.outranked = 0
	}
	s.share = min(max(s.share+weight*step/size, minShare), maxShare)
}

// shrink takes room from probation, for a key that returns while the main queue
// holds its entries. That queue then evicts too little to have near misses.
func (s *split) shrink(entries int) { s.share = max(s.share-holdStep/float64(entries), minShare) }

// missStep returns what a miss is worth, given how much more room would have saved its key.
func missStep(lackedRoom, size float64) float64 {
	switch {
	case lackedRoom <= max(nearMissShare*size, 1):
		return nearMissStep
	case lackedRoom <= farMissShare*size:
		return farMissStep
	}
	return 0
}

func (s *split) favorsRecency() bool { return s.share > recencyShare }

// probationEntries returns how many of the entries belong on probation.
func (s *split) probationEntries(entries int) int {
	return max(int(s.share*float64(entries)), min(minProbation, entries/4), 1)
}

// exceededBy reports whether probation's bytes are too many. Sizes vary by
// chance, so it allows the share that a near miss spans on top.
func (s *split) exceededBy(probationBytes, allBytes int64) bool {
	return float64(probationBytes) > (s.share+nearMissShare)*float64(allBytes)
}
