package filter

import "github.com/keyactor/keyactor/internal/hitcount"

// LRUWithin is [LRU] with one more limit, on the sum of the entries' weights.
// Only this module can call it.
func LRUWithin(limit int64, weigh func(hitcount.Record) int64) Strategy {
	return func(Capacity) Policy { return &weighedLRU{limit: limit, weigh: weigh} }
}

type weighedLRU struct {
	lru
	weight, limit int64
	weigh         func(hitcount.Record) int64
}

func (p *weighedLRU) Inserted(e *Entry) {
	p.weight += p.weigh(e.record)
	p.lru.Inserted(e)
}

func (p *weighedLRU) Removed(e *Entry) {
	p.weight -= p.weigh(e.record)
	p.lru.Removed(e)
}

func (p *weighedLRU) shed() *Entry {
	if p.weight > p.limit {
		return p.Victim()
	}
	return nil
}
