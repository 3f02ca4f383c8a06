package filter

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"unsafe"
)

func TestPoliciesKeepTheirInvariants(t *testing.T) {
	coarse := Cuckoo{FingerprintBits: minFingerprintBits, BucketSize: minBucketSize}
	fine := Cuckoo{FingerprintBits: maxFingerprintBits, BucketSize: maxBucketSize}
	strategies := []Strategy{
		Adaptive(), SecondSight(), LRU(), coarse.adaptive(), coarse.secondSight(), fine.adaptive(),
		CostAware(), coarse.costAware(), fine.costAware(),
	}
	capacities := []Capacity{
		{Entries: 1}, {Entries: 2}, {Entries: 40}, {Bytes: 100}, {Bytes: 2000},
		{Entries: 30, Bytes: 600}, {Entries: math.MaxInt, Bytes: math.MaxInt64},
	}
	for s, strategy := range strategies {
		for c, capacity := range capacities {
			random := rand.New(rand.NewPCG(uint64(s), uint64(c)))
			rig := newPolicyRig(strategy, capacity)
			for step := range 1500 {
				rig = randomPolicyStep(rig, strategy, random)
				if err := rig.check(); err != nil {
					t.Fatalf("strategy %d, %+v, step %d: %v", s, capacity, step, err)
				}
			}
		}
	}
}

func randomPolicyStep(rig *policyRig, strategy Strategy, random *rand.Rand) *policyRig {
	key, size := random.IntN(1+random.IntN(150)), random.Int64N(1+random.Int64N(100))
	rig.cost = func(key int) float64 {
		costs := [...]float64{0, 1, math.Exp(3 * random.NormFloat64()), float64(key), math.SmallestNonzeroFloat64, math.MaxFloat64}
		return costs[key%len(costs)]
	}
	switch e, roll := rig.entries[key], random.IntN(300); {
	case roll == 0:
		restarted := newPolicyRig(strategy, rig.capacity)
		for _, e := range rig.entries {
			restarted.insert(&Entry{record: e.record, cost: e.cost})
		}
		restarted.shed()
		return restarted
	case roll == 1:
		for range random.IntN(len(rig.entries) + 1) {
			rig.remove(rig.policy.Victim())
		}
	case roll < 20 && e != nil:
		rig.remove(e)
	case roll < 40 && e != nil:
		rig.replace(e, size)
	default:
		rig.get(key, size)
	}
	return rig
}

func TestPolicyFiltersStopGrowing(t *testing.T) {
	for name, strategy := range builtInStrategies {
		for _, capacity := range []Capacity{{Entries: 100}, {Bytes: 100}, {Entries: math.MaxInt, Bytes: 100}} {
			rig := newPolicyRig(strategy, capacity)
			rig.hitRatio(30_000, func(i int) int { return i / 2 })
			var filters []*cuckooFilter
			switch p := rig.policy.(type) {
			case *adaptive:
				filters = append(filters, p.history.filter)
			case costAware:
				filters = append(filters, p.history.filter)
			case *secondSight:
				filters = append(append(filters, p.seen), p.outgrown...)
			}
			bytes := 0
			for _, f := range filters {
				bytes += len(f.slots)
			}
			if err := rig.check(); err != nil || bytes > 100*32 {
				t.Errorf("%s, %+v: %d bytes of filters, %v", name, capacity, bytes, err)
			}
		}
	}
}

func TestLRUEvictsTheLeastRecentlyRead(t *testing.T) {
	rig := newPolicyRig(LRU(), Capacity{Entries: 3})
	for _, key := range []int{1, 2, 3, 1, 4} {
		rig.get(key, 0)
	}
	if rig.entries[2] != nil || rig.policy.Victim().Key() != 3 {
		t.Errorf("cached: %v", rig.entries)
	}
}

func TestSecondSightCachesOnTheSecondMiss(t *testing.T) {
	rig := newPolicyRig(SecondSight(), Capacity{Entries: 100})
	for i, want := range []bool{false, false, true} {
		if got := rig.get(7, 0); got != want {
			t.Errorf("access %d: hit is %v", i, got)
		}
	}
	rig.hitRatio(30_000, func(i int) int { return 100 + i })
	if rig.entries[7] != nil || len(rig.entries) > 5 {
		t.Errorf("a scan left %d entries, and the forgotten key as %v", len(rig.entries), rig.entries[7])
	}
}

func TestSecondSightRemembersWhileItsFilterGrows(t *testing.T) {
	const keys = firstSightings / 3
	rig := newPolicyRig(SecondSight(), Capacity{Entries: math.MaxInt})
	rig.hitRatio(200, func(i int) int { return -1 - i/2 })
	rig.hitRatio(2*keys, func(i int) int { return i % keys })
	if err := rig.check(); err != nil || len(rig.entries) < keys || len(rig.policy.(*secondSight).outgrown) == 0 {
		t.Errorf("%d of %d keys are cached, %v", len(rig.entries), keys+100, err)
	}
}

func TestCuckooShapeIsValidated(t *testing.T) {
	for shape, field := range map[Cuckoo]string{
		{}: "", {4, 1}: "", {32, 16}: "",
		{3, 0}: "FingerprintBits", {33, 0}: "FingerprintBits", {0, -1}: "BucketSize", {0, 17}: "BucketSize",
	} {
		for _, build := range []func() (Strategy, error){shape.Adaptive, shape.CostAware, shape.SecondSight} {
			strategy, err := build()
			if valid := field == ""; valid != (strategy != nil) || valid != (err == nil) || !valid && !strings.Contains(err.Error(), field) {
				t.Errorf("%+v: %v", shape, err)
			}
		}
	}
}

func TestEntryStaysSmall(t *testing.T) {
	if size := unsafe.Sizeof(Entry{}); size > 48 {
		t.Errorf("an Entry has %d bytes", size)
	}
}
