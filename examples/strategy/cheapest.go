package main

import (
	"cmp"
	"maps"
	"slices"

	"github.com/keyactor/keyactor/filter"
)

// cheapestFirst evicts the entry whose loss costs least: the cost of computing
// it, times its uses. This is the GreedyDual-Frequency policy.
type cheapestFirst struct {
	cost   func(key any) int
	claims map[*filter.Entry]claim
	// floor is the worth of the latest victim. New claims start from it, so an
	// entry that is no longer read is overtaken in the end.
	floor int
}

type claim struct{ uses, worth int }

// newCheapestFirst returns the strategy. Each call of that makes a fresh policy.
func newCheapestFirst(cost func(key any) int) filter.Strategy {
	return func(filter.Capacity) filter.Policy {
		return &cheapestFirst{cost: cost, claims: map[*filter.Entry]claim{}}
	}
}

// Admit lets nothing be evicted for a value that is free to compute.
func (p *cheapestFirst) Admit(entry *filter.Entry, full bool) bool {
	return !full || p.cost(entry.Key()) > 0
}

func (p *cheapestFirst) Inserted(entry *filter.Entry) { p.Read(entry, 1) }

func (p *cheapestFirst) Read(entry *filter.Entry, hits int) {
	uses := p.claims[entry].uses + hits
	p.claims[entry] = claim{uses: uses, worth: p.floor + uses*p.cost(entry.Key())}
}

func (p *cheapestFirst) Removed(entry *filter.Entry) { delete(p.claims, entry) }

// Victim looks at every entry. A cache of thousands would keep them in a heap.
func (p *cheapestFirst) Victim() *filter.Entry {
	victim := slices.MinFunc(slices.Collect(maps.Keys(p.claims)), func(a, b *filter.Entry) int {
		return cmp.Compare(p.claims[a].worth, p.claims[b].worth)
	})
	p.floor = p.claims[victim].worth
	return victim
}
