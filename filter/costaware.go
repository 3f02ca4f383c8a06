package filter

const (
	// An entry must be worth clearlyMore than another to count as the dearer one.
	clearlyMore = 0.5
	// An entry that is worth more than trustedWorth skips probation, where it would
	// outstay many others and leave them no room.
	trustedWorth = 4
	// maxIdleCaches is how many caches' worth of insertions a high cost can keep an
	// unread entry for. A cache counts as minIdleEntries at least.
	maxIdleCaches, minIdleEntries = 32, 16
)

// costAware is the adaptive policy with prices. Wherever that compares how long
// entries have been idle, the times are divided by cost for room, as in
// GreedyDual-Size. With equal costs and sizes it decides as adaptive does.
type costAware struct{ *adaptive }

func newCostAware(shape Cuckoo, capacity Capacity) costAware {
	return costAware{newAdaptive(shape, newPrices(capacity))}
}

func (p costAware) Inserted(e *Entry) {
	p.prices.note(e, p.now, p.entries())
	e.setLane(p.prices.lane(e))
	p.adaptive.Inserted(e)
	if e.queue() == probation && !e.is(outranked) && p.prices.worth(e) > trustedWorth {
		p.promote(e)
	}
}

func (p costAware) Removed(e *Entry) {
	p.prices.forget(e)
	p.adaptive.Removed(e)
}

func (p costAware) Victim() *Entry {
	if e := p.abandoned(); e != nil {
		p.beginEvicting()
		p.named = e
		return e
	}
	return p.adaptive.Victim()
}

// abandoned returns a costly entry that has gone unread for too long, or nil. One
// that costs a million times the rest would otherwise stay for good.
func (p costAware) abandoned() *Entry {
	limit := maxIdleCaches * int64(max(p.entries(), minIdleEntries))
	for i := range p.queues {
		for e := range p.queues[i].heads() {
			if int64(p.now-e.lastUse) <= limit || p.prices.worth(e) <= clearlyMore {
				continue
			}
			if p.collectHits(e); int64(p.now-e.lastUse) > limit {
				return e
			}
			p.queues[i].renew(e)
		}
	}
	return nil
}
