package filter

import (
	"math/rand/v2"
	"testing"
)

func TestCuckooFilterMatchesAModel(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		shape := Cuckoo{minFingerprintBits + random.IntN(29), minBucketSize + random.IntN(16)}
		f := newCuckooFilter(shape, random.IntN(100), historyNoteBits)
		f.random.Seed(seed, 1)
		noteOf := func(t tag) uint64 { return rigHash(int(t.fingerprint)) >> (64 - historyNoteBits) }
		model, total := map[tag]int{}, 0
		for range 1000 {
			key := f.tagOf(rigHash(random.IntN(1 + random.IntN(200))))
			if random.IntN(8) == 0 {
				if copies, note := f.remove(key); copies != model[key] || copies > 0 && note != noteOf(key) {
					t.Fatalf("seed %d: removed %d of %d copies, with note %x", seed, copies, model[key], note)
				}
				total -= model[key]
				delete(model, key)
				continue
			}
			limit := 2 * shape.BucketSize
			if f.otherBucket(key.bucket, key.fingerprint) == key.bucket {
				limit = shape.BucketSize
			}
			if model[key] < limit {
				model[key]++
				total++
			}
			if lost, forgot := f.add(key, noteOf(key)); forgot {
				model[lost]--
				total--
			}
			if f.count(key) != model[key] || f.used != total {
				t.Fatalf("seed %d: %d of %d copies, %d of %d slots", seed, f.count(key), model[key], f.used, total)
			}
		}
	}
}

func TestCuckooFalsePositivesFollowTheShape(t *testing.T) {
	const probes = 20_000
	for _, shape := range []Cuckoo{{6, 2}, {8, 4}, {11, 8}} {
		f := newCuckooFilter(shape, 1000, 0)
		for key := range 5000 {
			f.add(f.tagOf(rigHash(key)), 0)
		}
		mistakes := 0
		for key := range probes {
			mistakes += min(f.count(f.tagOf(rigHash(-1-key))), 1)
		}
		if want := probes * 2 * shape.BucketSize >> shape.FingerprintBits; mistakes < want/2 || mistakes > want*2 {
			t.Errorf("%+v: %d mistakes, want about %d", shape, mistakes, want)
		}
	}
}
