package cache

import (
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
)

func recordFor(key int) *record[int] {
	r := hold[int](key)
	r.deadline.Key = key
	return r
}

func enter(x *index[int], key int) *record[int] { return x.put(recordFor(key), func(*record[int]) {}) }

func TestTheIndexBehavesLikeAMapAndShrinks(t *testing.T) {
	seed := rand.Uint64()
	t.Log("seed", seed)
	random, model := rand.New(rand.NewPCG(seed, 0)), map[int]*record[int]{}
	var x index[int]
	x.init()
	for _, putShare := range []int{90, 50, 5, 70, 0} {
		for range 60_000 {
			key := random.IntN(3000)
			want := model[key]
			if x.get(key) != want || x.remove(key, recordFor(key)) != nil {
				t.Fatalf("key %d has the wrong record, or another's removal took it", key)
			}
			var old *record[int]
			if random.IntN(100) < putShare {
				old = enter(&x, key)
				model[key] = x.get(key)
			} else {
				old = x.remove(key, nil)
				delete(model, key)
			}
			if old != want || x.count.Load() != int64(len(model)) {
				t.Fatalf("key %d had %p, not %p; %d of %d are counted", key, old, want, x.count.Load(), len(model))
			}
		}
		listed := map[int]*record[int]{}
		for r := range x.all {
			listed[r.deadline.Key] = r
		}
		if !maps.Equal(listed, model) {
			t.Fatalf("%d records are listed, of %d", len(listed), len(model))
		}
	}
	for i := range x.tables {
		if groups := len(x.tables[i].Load().groups); groups > 1 {
			t.Errorf("an emptied table has %d groups", groups)
		}
	}
}

func TestATableFindsRecordsWhoseHashesAllCollide(t *testing.T) {
	const records, hash = 2 * maxPassed, 1<<64 - 1
	table := newTable[int](records)
	for key := range records {
		table.insert(hash, recordFor(key))
	}
	for key := range records {
		r, group, slot := table.find(hash, key)
		if r == nil || r.deadline.Key != key {
			t.Fatalf("key %d is lost", key)
		}
		table.clear(hash, group, slot)
	}
}

func TestReadersOfTheIndexNeverMissAKeyThatStays(t *testing.T) {
	const staying, passing = 200, 5000
	var x index[int]
	x.init()
	for key := range staying {
		enter(&x, key)
	}
	var writers, readers sync.WaitGroup
	var done atomic.Bool
	for writer := 1; writer <= 2; writer++ {
		writers.Go(func() {
			for step := range 10 * passing {
				if key := writer*passing + step%passing; step/passing%2 == 0 {
					enter(&x, key)
				} else {
					x.remove(key, nil)
				}
				enter(&x, step%staying)
			}
		})
		readers.Go(func() {
			for !done.Load() {
				listed := 0
				for r := range x.all {
					if key := r.deadline.Key; key < staying && x.get(key) != nil {
						listed++
					}
				}
				if listed != staying {
					t.Errorf("%d of %d keys were listed and found", listed, staying)
					return
				}
			}
		})
	}
	writers.Wait()
	done.Store(true)
	readers.Wait()
}

func TestAListingHasEachKeyOnceAndAsItIsByThen(t *testing.T) {
	const keys = 5000
	var x index[int]
	x.init()
	for key := range keys {
		enter(&x, key)
	}
	listed := map[int]bool{}
	for r := range x.all {
		key := r.deadline.Key
		if listed[key] || r != x.get(key) {
			t.Fatalf("key %d is listed again (%t), or with a record that has gone", key, listed[key])
		}
		listed[key] = true
		// Other keys may take its slot, so that it returns to a later one.
		x.remove(key, nil)
		for i := range 100 {
			enter(&x, keys+i)
		}
		enter(&x, key)
		for i := range 100 {
			x.remove(keys+i, nil)
		}
		enter(&x, (key+1)%keys)
	}
	if len(listed) != keys {
		t.Errorf("%d of %d keys were listed", len(listed), keys)
	}
}
