package filter

import (
	"math/rand/v2"
	"testing"
)

func TestAdaptiveHoldsPartOfALoop(t *testing.T) {
	const capacity = 200
	random := rand.New(rand.NewPCG(1, 1))
	for _, length := range []int{220, 405, 1000} {
		for _, repeats := range []int{1, 2, 6} {
			rig := newPolicyRig(Adaptive(), Capacity{Entries: capacity})
			// Drifting keys first make probation as large as it gets.
			rig.hitRatio(4000, func(i int) int { return -i/4 - random.IntN(150) })
			loop := func(i int) int { return 1 + i/repeats%length }
			rig.hitRatio(25*length*repeats, loop)
			missesPerKey := (1 - rig.hitRatio(length*repeats, loop)) * float64(repeats)
			if held := (1 - missesPerKey) * float64(length); held < capacity/2 {
				t.Errorf("loop of %d, each key %d times: %.0f keys held", length, repeats, held)
			}
		}
	}
}

func TestAdaptiveKeepsHotKeysThroughAScan(t *testing.T) {
	for _, scanned := range []int64{1, 40} {
		rig := newPolicyRig(Adaptive(), Capacity{Bytes: 500})
		rig.hitRatio(1000, func(i int) int { return 1000 + i })
		hot := func(i int) int { return i % 100 }
		rig.hitRatio(1000, hot)
		for i := range 10_000 {
			rig.get(10_000+i, scanned)
		}
		if ratio := rig.hitRatio(100, hot); ratio < 0.95 {
			t.Errorf("values of %d bytes left %.2f of the hot keys", scanned, ratio)
		}
	}
}

func TestAdaptiveFollowsTheWorkload(t *testing.T) {
	for name, workload := range map[string]struct {
		keyAt func(*rand.Rand, int) int
		// lead is the least that the hit ratio must lie above LRU's.
		lead float64
	}{
		"popularity":    {func(r *rand.Rand, _ int) int { return int(rand.NewZipf(r, 1.01, 10, 20_000).Uint64()) }, 0.05},
		"recency":       {func(r *rand.Rand, i int) int { return i/5 - int(100*r.ExpFloat64()) }, -0.03},
		"shifting loop": {func(_ *rand.Rand, i int) int { return i/3000*1000 + i%150 }, -0.03},
		"phases":        {func(r *rand.Rand, i int) int { return i/4000*1000 + r.IntN(180) }, -0.03},
	} {
		ratio := func(strategy Strategy) float64 {
			random := rand.New(rand.NewPCG(2, 2))
			return newPolicyRig(strategy, Capacity{Entries: 200}).hitRatio(40_000, func(i int) int { return workload.keyAt(random, i) })
		}
		if got, baseline := ratio(Adaptive()), ratio(LRU()); got < baseline+workload.lead {
			t.Errorf("%s: %.3f, and LRU has %.3f", name, got, baseline)
		}
	}
}

func TestAdaptiveKeepsNewValuesInAFullCache(t *testing.T) {
	for _, capacity := range []int{1, 2, 10, 100} {
		rig := newPolicyRig(Adaptive(), Capacity{Entries: capacity})
		rig.hitRatio(50*capacity, func(i int) int { return i % (2 * capacity) })
		batch := max(min(minProbation, capacity/4), 1)
		for first := 1000; first < 2000; first += batch {
			keys := func(i int) int { return first + i }
			rig.hitRatio(batch, keys)
			if ratio := rig.hitRatio(batch, keys); ratio < 1 {
				t.Fatalf("capacity %d: %.2f of %d new keys were kept", capacity, ratio, batch)
			}
		}
	}
}

func TestAdaptiveRemembersOnlyEvictions(t *testing.T) {
	rig := newPolicyRig(Adaptive(), Capacity{Entries: 10})
	rig.hitRatio(11, func(i int) int { return i })
	past := rig.policy.(*adaptive).history.filter
	rig.remove(rig.entries[0])
	rig.replace(rig.entries[1], 1)
	if past.used != 1 {
		t.Errorf("one eviction left %d fingerprints", past.used)
	}
}

func TestAdaptiveMatchesLRUThereAndBack(t *testing.T) {
	for _, capacity := range []int{50, 300} {
		for _, length := range []int{capacity * 6 / 5, capacity * 3 / 2, capacity * 4} {
			for _, repeats := range []int{1, 2} {
				scan := func(i int) int { return thereAndBack(length, i/repeats) }
				ratio := func(strategy Strategy) float64 {
					return newPolicyRig(strategy, Capacity{Entries: capacity}).hitRatio(40*length*repeats, scan)
				}
				if got, baseline := ratio(Adaptive()), ratio(LRU()); got < baseline-0.03 {
					t.Errorf("%d keys, each %d times, in %d: %.3f, and LRU has %.3f", length, repeats, capacity, got, baseline)
				}
			}
		}
	}
}

func thereAndBack(length, i int) int { return min(i%(2*length), 2*length-1-i%(2*length)) }

func TestAdaptiveLetsGoWhenAScanThereAndBackEnds(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	rig := newPolicyRig(Adaptive(), Capacity{Entries: 200})
	rig.hitRatio(6000, func(i int) int { return thereAndBack(300, i) })
	if !rig.policy.(*adaptive).duels.holding() {
		t.Fatal("the main queue does not hold its entries")
	}
	others := func(int) int { return 1000 + random.IntN(180) }
	rig.hitRatio(3000, others)
	if ratio := rig.hitRatio(1000, others); ratio < 0.95 {
		t.Errorf("the new keys hit %.2f of the time", ratio)
	}
}

func TestAdaptiveEvictsWithoutAllocating(t *testing.T) {
	for _, name := range []string{"Adaptive", "CostAware"} {
		rig := newPolicyRig(builtInStrategies[name], Capacity{Entries: 100})
		key := 0
		rig.hitRatio(200, func(i int) int { return i })
		allocs := testing.AllocsPerRun(1000, func() {
			e := rig.policy.Victim()
			rig.policy.Removed(e)
			key++
			e.record.(*rigRecord).key, e.cost = key%300, float32(key%300)
			rig.policy.Inserted(e)
		})
		if allocs > 0 {
			t.Errorf("%s: %v allocations", name, allocs)
		}
	}
}
