package filter

import (
	"math"
	"math/rand/v2"
	"testing"
)

// costWorkloads suit a cache of 200 entries.
var costWorkloads = map[string]func(random *rand.Rand, i int) int{
	"popularity":     func(r *rand.Rand, _ int) int { return int(math.Pow(2000, math.Sqrt(r.Float64()))) },
	"recency":        func(r *rand.Rand, i int) int { return i/5 - int(150*r.ExpFloat64()) },
	"loop":           func(_ *rand.Rand, i int) int { return i % 500 },
	"there and back": func(_ *rand.Rand, i int) int { return thereAndBack(300, i) },
	"phases":         func(r *rand.Rand, i int) int { return i/4000*1000 + r.IntN(400) },
}

// replayCosts returns the hit ratio and what the misses cost. The policy sees each
// cost times a lognormal error.
func replayCosts(strategy Strategy, keyAt func(*rand.Rand, int) int, cost func(key int) float64, sigma float64) (ratio, paid float64) {
	keys, errs := rand.New(rand.NewPCG(4, 4)), rand.New(rand.NewPCG(5, 5))
	rig := newPolicyRig(strategy, Capacity{Entries: 200})
	rig.cost = func(key int) float64 {
		paid += cost(key)
		return cost(key) * math.Exp(sigma*errs.NormFloat64())
	}
	ratio = rig.hitRatio(30_000, func(i int) int { return keyAt(keys, i) })
	return ratio, paid
}

func TestCostAwarePaysLessThanAdaptive(t *testing.T) {
	for distribution, cost := range map[string]func(int) float64{
		"lognormal": func(key int) float64 { return math.Exp(1.5 * rand.New(rand.NewPCG(rigHash(key), 6)).NormFloat64()) },
		"tenth":     func(key int) float64 { return float64(1 + 49*(rigHash(key)%10/9)) },
		"tiny unit": func(key int) float64 { return math.Pow(10, float64(rigHash(key)%8)-20) },
	} {
		for name, keyAt := range costWorkloads {
			_, baseline := replayCosts(Adaptive(), keyAt, cost, 0)
			for _, sigma := range []float64{0, 0.5} {
				if _, paid := replayCosts(CostAware(), keyAt, cost, sigma); paid > 0.85*baseline {
					t.Errorf("%s, %s, noise %v: paid %.2f of what Adaptive did", name, distribution, sigma, paid/baseline)
				}
			}
		}
	}
}

func TestCostAwareHitsLikeAdaptiveWhenCostsAreEqual(t *testing.T) {
	for name, keyAt := range costWorkloads {
		baseline, _ := replayCosts(Adaptive(), keyAt, func(int) float64 { return 1 }, 0)
		for _, c := range []struct{ cost, sigma, slack float64 }{{0, 0, 0.015}, {0.003, 0, 0.015}, {0.003, 0.7, 0.03}} {
			if ratio, _ := replayCosts(CostAware(), keyAt, func(int) float64 { return c.cost }, c.sigma); ratio < baseline-c.slack {
				t.Errorf("%s, %+v: %.3f, and Adaptive has %.3f", name, c, ratio, baseline)
			}
		}
	}
}

// heldOf counts the cached keys for each remainder by kinds.
func heldOf(rig *policyRig, kinds int) []int {
	held := make([]int, kinds)
	for key := range rig.entries {
		held[key%kinds]++
	}
	return held
}

func TestCostAwareTakesAnUnknownCostForATypicalOne(t *testing.T) {
	for _, unit := range []float64{1e-9, 1, 1e9} {
		random := rand.New(rand.NewPCG(7, 7))
		rig := newPolicyRig(CostAware(), Capacity{Entries: 150})
		rig.cost = func(key int) float64 { return unit * [...]float64{1, 0, 100}[key%3] }
		rig.hitRatio(20_000, func(int) int { return random.IntN(300) })
		if held := heldOf(rig, 3); held[1] < 2*held[0] || held[2] < held[1] {
			t.Errorf("unit %v: cheap, unknown and dear keys held: %v", unit, held)
		}
	}
}

func TestCostAwareWeighsSizeWhereBytesAreScarce(t *testing.T) {
	for capacity, wantSmall := range map[Capacity]bool{
		{Bytes: 5000}: true, {Bytes: 5000, Entries: 1000}: true,
		{Entries: 100}: false, {Entries: 100, Bytes: 1 << 30}: false,
	} {
		random := rand.New(rand.NewPCG(8, 8))
		rig := newPolicyRig(CostAware(), capacity)
		// The large values cost more, but less for each byte.
		rig.cost = func(key int) float64 { return float64(1 + 7*(key%2)) }
		for range 20_000 {
			key := random.IntN(200)
			rig.get(key, int64(10+990*(key%2)))
		}
		if held := heldOf(rig, 2); wantSmall && held[0] < 70 || !wantSmall && held[1] < 70 {
			t.Errorf("%+v: small and large keys held: %v", capacity, held)
		}
	}
}

func TestCostAwareKeepsADearEntryOnlyWhileItIsRead(t *testing.T) {
	const capacity, read, abandoned = 50, -1, -2
	for _, dear := range []float64{1e3, 1e30} {
		for name, cheap := range map[string]func(int) int{"scan": func(i int) int { return i }, "loop": func(i int) int { return i % 500 }} {
			rig := newPolicyRig(CostAware(), Capacity{Entries: capacity})
			rig.cost = func(key int) float64 {
				if key < 0 {
					return dear
				}
				return 1
			}
			rig.hitRatio(500, cheap)
			rig.get(read, 1)
			rig.hitRatio(100, func(int) int { return abandoned })
			for round := range 10 {
				rig.hitRatio(10*capacity, func(i int) int { return cheap(500*(round+1) + i) })
				if !rig.get(read, 1) || round == 0 && rig.entries[abandoned] == nil {
					t.Fatalf("%s, cost %v: a dear entry was lost in round %d", name, dear, round)
				}
			}
			if rig.entries[abandoned] != nil {
				t.Errorf("%s, cost %v: the abandoned entry is still held", name, dear)
			}
		}
	}
}

func TestEntryCostKeepsItsDigits(t *testing.T) {
	for given, want := range map[float64]float64{
		0: 0, 0.1: 0.1, 19.99: 19.99, 3e-9: 3e-9, 999_999: 999_999, 1.23456e30: 1.23456e30,
		math.Pi: 3.1415927, math.MaxFloat64: maxCost, math.SmallestNonzeroFloat64: minCost,
	} {
		var e Entry
		if e.setCost(given); e.Cost() != want {
			t.Errorf("%v came back as %v", given, e.Cost())
		}
		if allocs := testing.AllocsPerRun(10, func() { e.Cost() }); allocs > 0 {
			t.Errorf("%v: %v allocations", given, allocs)
		}
	}
}
