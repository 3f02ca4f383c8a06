package filter

const (
	minShare, firstShare, maxShare = 0.01, 0.05, 0.9
	// minProbation entries, or a quarter of a smaller cache, are always on
	// probation, so that a new value outlasts the next few.
	minProbation = 8
	// nearMissShare is how much more room, as a share of the cache, would have
	// saved a key for its eviction to count as a near miss.
	nearMissShare = 0.1
	// nearMissStep and outrankedStep are in entries.
	nearMissStep, outrankedStep = 2, 0.25
	// patienceShare is how many outranked keys, as a share of the cache, it takes
	// to conclude that probation is too large.
	patienceShare = 0.25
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
func (s *split) learn(past absence, outranked bool, entries int) {
	size := float64(entries)
	nearMiss := float64(past.laterEvictions) <= max(nearMissShare*size, 1)
	var step float64
	switch {
	case nearMiss && past.queue == protected:
		step = -nearMissStep
	case nearMiss && !outranked:
		step, s.outranked = nearMissStep, 0
	case outranked:
		// In a loop the main queue evicts nothing, and so has no near misses.
		if s.outranked++; float64(s.outranked) > patienceShare*size {
			step = -outrankedStep
		}
	}
	s.share = min(max(s.share+step/size, minShare), maxShare)
}

// probationEntries returns how many of the entries belong on probation.
func (s *split) probationEntries(entries int) int {
	return max(int(s.share*float64(entries)), min(minProbation, entries/4), 1)
}

// exceededBy reports whether probation's bytes are too many. Sizes vary by
// chance, so it allows the share that a near miss spans on top.
func (s *split) exceededBy(probationBytes, allBytes int64) bool {
	return float64(probationBytes) > (s.share+nearMissShare)*float64(allBytes)
}
