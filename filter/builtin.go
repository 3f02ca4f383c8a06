package filter

import (
	"cmp"
	"fmt"
)

// Adaptive returns the default strategy. It keeps every new value on probation,
// and gives the rest of the cache to the keys that come back soonest, so scans
// and loops do not flush it. The share on probation follows the workload.
func Adaptive() Strategy { return Cuckoo{}.withDefaults().adaptive() }

// CostAware returns a strategy that minimizes the total cost of misses, by each
// entry's [Entry.Cost], and by its cost per byte in a cache with a limit in bytes.
// An unknown cost counts as a typical one. A costly entry that is no longer read
// leaves in the end. With equal costs and sizes it is [Adaptive].
//
// With both limits, a value counts as MaxBytes / MaxEntries at least. Where one key's cost
// varies from load to load, differences in cost count for less. An unread entry leaves once the
// cache has taken in 32 to 100 times as many values as it holds.
func CostAware() Strategy { return Cuckoo{}.withDefaults().costAware() }

// SecondSight returns a strategy that caches a key only once its cuckoo filter
// has seen it before, and drops it when the filter forgets it. Keys that are
// used once take no room, but all others are computed at least twice.
//
// If the cache fills before the filter does, it evicts as [LRU] does.
func SecondSight() Strategy { return Cuckoo{}.withDefaults().secondSight() }

// LRU returns a strategy that keeps every new value and evicts the one that was
// read longest ago.
//
// It orders reads by the clock. Under testing/synctest, sleep between reads whose order
// matters.
func LRU() Strategy { return func(Capacity) Policy { return &lru{} } }

// Cuckoo shapes the filter in which [Adaptive], [CostAware] and [SecondSight] remember
// keys. The filter mistakes a new key for a known one about 2×BucketSize times
// in 2^FingerprintBits. That can cost a hit, but never gives a wrong value.
type Cuckoo struct {
	// FingerprintBits is the size of a key's fingerprint, from 4 to 32. Default 16.
	FingerprintBits int
	// BucketSize is the number of fingerprints in a bucket, from 1 to 16. The
	// filter counts up to twice as many sightings of a key. Default 4.
	BucketSize int
}

const (
	minFingerprintBits, defaultFingerprintBits, maxFingerprintBits = 4, 16, 32
	minBucketSize, defaultBucketSize, maxBucketSize                = 1, 4, 16
)

// Adaptive returns the [Adaptive] strategy with a filter of this shape.
func (c Cuckoo) Adaptive() (Strategy, error) { return c.build(Cuckoo.adaptive) }

// CostAware returns the [CostAware] strategy with a filter of this shape.
func (c Cuckoo) CostAware() (Strategy, error) { return c.build(Cuckoo.costAware) }

// SecondSight returns the [SecondSight] strategy with a filter of this shape.
func (c Cuckoo) SecondSight() (Strategy, error) { return c.build(Cuckoo.secondSight) }

func (c Cuckoo) build(strategy func(Cuckoo) Strategy) (Strategy, error) {
	c = c.withDefaults()
	if c.FingerprintBits < minFingerprintBits || c.FingerprintBits > maxFingerprintBits {
		return nil, fmt.Errorf("filter: Cuckoo.FingerprintBits is %d; it must be from %d to %d",
			c.FingerprintBits, minFingerprintBits, maxFingerprintBits)
	}
	if c.BucketSize < minBucketSize || c.BucketSize > maxBucketSize {
		return nil, fmt.Errorf("filter: Cuckoo.BucketSize is %d; it must be from %d to %d",
			c.BucketSize, minBucketSize, maxBucketSize)
	}
	return strategy(c), nil
}

func (c Cuckoo) withDefaults() Cuckoo {
	return Cuckoo{cmp.Or(c.FingerprintBits, defaultFingerprintBits), cmp.Or(c.BucketSize, defaultBucketSize)}
}

func (c Cuckoo) adaptive() Strategy {
	return func(Capacity) Policy { return newAdaptive(c, nil) }
}

func (c Cuckoo) costAware() Strategy {
	return func(capacity Capacity) Policy { return newCostAware(c, capacity) }
}

func (c Cuckoo) secondSight() Strategy {
	return func(capacity Capacity) Policy { return newSecondSight(c, capacity) }
}
