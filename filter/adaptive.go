package filter

const (
	// maxUses is how many turns of the main queue an entry can last without a hit.
	maxUses = 3
	// challengeDepth is how many entries of the main queue a returning key is
	// compared with.
	challengeDepth = 4
)

// The queues of the adaptive policy.
const (
	probation = iota
	protected
)

// adaptive keeps newcomers in a FIFO queue, on probation, and the rest in a main
// queue where hits buy further turns, as S3-FIFO does. It differs in four ways:
//
//   - A key that returns after eviction enters the main queue only if an entry
//     there has been idle for longer than the key was away, as in LIRS. The keys
//     of a loop are all away equally long, so those inside stay inside.
//   - A few hits right after a load say little, so they earn only a second turn
//     on probation.
//   - The split between the queues moves.
//   - While duels show that idle entries are read sooner than the keys that would
//     displace them, those entries stay.
//
// Time is counted in insertions. Without prices every entry has the same worth.
type adaptive struct {
	queues [2]lanes
	// prices is nil, except under costAware.
	prices   *prices
	history  history
	split    split
	timeline timeline
	duels    duels
	now      uint32
	// named is the latest victim, which tells an eviction from other removals.
	named *Entry
	// evicting is true from a call of Victim to the next insertion.
	evicting bool
}

func newAdaptive(shape Cuckoo, prices *prices) *adaptive {
	return &adaptive{
		queues:  [2]lanes{newLanes(prices), newLanes(prices)},
		prices:  prices,
		history: history{shape: shape},
		split:   split{share: firstShare},
	}
}

func (p *adaptive) pollsHits()              {}
func (p *adaptive) Admit(*Entry, bool) bool { return true }

// Read is called only through a user's policy that wraps this one, and hands
// back the hits that the actor has collected.
func (p *adaptive) Read(e *Entry, hits int) {
	e.setToldHits(min(e.toldHits()+hits, maxUses+1))
}

// takeHits returns the number of hits since it was last called.
func takeHits(e *Entry) int {
	hits := e.newHits() + e.toldHits()
	e.setToldHits(0)
	return hits
}

func (p *adaptive) Inserted(e *Entry) {
	p.evicting = false
	if e.is(replaced) {
		// The old value's hits may have left with it, so the write counts as one.
		if e.lastUse = p.now; e.queue() == protected {
			e.setUses(max(e.uses(), 1))
		}
		p.queues[e.queue()].push(e)
		return
	}
	p.now++
	p.duels.tick(p.now)
	p.timeline.note(e, p.now, p.entries())
	e.setQueue(probation)
	e.set(outranked, false)
	e.setUses(0)
	e.lastUse = p.now
	if past, returned := p.history.take(e.Hash(), p.now); returned {
		p.judge(e, past)
	}
	p.queues[e.queue()].push(e)
	// Until the first eviction the main queue's room is free for the taking.
	if p.history.unused() && p.probationOverflows() {
		p.promote(p.queues[probation].front(p.now))
	}
}

func (p *adaptive) Removed(e *Entry) {
	p.queues[e.queue()].remove(e)
	evicted := e == p.named && !e.is(replaced)
	if evicted {
		p.history.record(e, p.now)
	}
	if e.is(dueled) {
		p.duels.removed(e, evicted, p.now)
	}
	p.named = nil
}

func (p *adaptive) Victim() *Entry {
	p.beginEvicting()
	if p.named = p.probationVictim(); p.named == nil {
		p.named = p.protectedVictim()
	}
	return p.named
}

func (p *adaptive) beginEvicting() {
	if !p.evicting {
		p.evicting = true
		p.history.fit(p.entries())
	}
}

// judge picks the queue for a key that returns, and learns from its absence.
func (p *adaptive) judge(e *Entry, past absence) {
	p.duels.returned(e.Hash(), p.now)
	e.set(outranked, !p.challenge(e, past.length))
	if p.duels.holding() {
		p.split.shrink(p.entries() + 1)
	} else {
		p.split.learn(past, e.is(outranked), p.prices.worth(e), p.entries()+1)
	}
	if !e.is(outranked) || p.probationOverflows() {
		e.setQueue(protected)
	}
}

// challenge looks at the front of the main queue for an entry that should make
// way for a key that was away for the given time. It leaves that entry in front.
func (p *adaptive) challenge(returned *Entry, away uint32) bool {
	main := &p.queues[protected]
	if main.length == 0 {
		return true
	}
	bar := log2(float64(away)) - p.prices.worth(returned)
	for range challengeDepth {
		e := main.front(p.now)
		p.collectHits(e)
		if log2(float64(p.now-e.lastUse))-p.prices.worth(e) > bar {
			return p.displaces(returned, e)
		}
		if !p.spendUse(e) {
			break
		}
	}
	return false
}

// displaces reports whether a key that returns gets the place of an idler entry.
func (p *adaptive) displaces(returned, idler *Entry) bool {
	// A dearer key is a gain even if the idler is read first.
	dearer := p.prices.worth(returned) > p.prices.worth(idler)+clearlyMore
	outwaited := p.duels.holding() && p.duels.outwaited(p.now-idler.lastUse)
	if !dearer && !outwaited {
		p.duels.begin(returned, idler, p.now, p.entries())
		if p.duels.holding() {
			// The entries behind it may be out of use, so the next key meets them.
			p.queues[protected].renew(idler)
			return false
		}
	}
	if outwaited || p.split.favorsRecency() {
		idler.setUses(0)
	}
	return true
}

// probationVictim returns nil if probation is, or comes to be, within its share.
func (p *adaptive) probationVictim() *Entry {
	for p.probationIsFull() {
		e := p.queues[probation].front(p.now)
		hits := takeHits(e)
		if hits == 0 {
			return e
		}
		// Times err early here and late in the main queue, so that no key of a loop
		// seems to have been away for less time than the others.
		e.lastUse = p.timeline.before(e.lastHit(), e.lastUse)
		if e.uses() > 0 || hits > maxUses && !e.is(outranked) {
			p.promote(e)
		} else {
			e.setUses(1)
			p.queues[probation].renew(e)
		}
	}
	return nil
}

func (p *adaptive) protectedVictim() *Entry {
	main := &p.queues[protected]
	// Readers may hit entries as fast as their uses are spent, so there is a bound.
	for range maxUses * main.length {
		e := main.front(p.now)
		p.collectHits(e)
		if !p.spendUse(e) {
			return e
		}
	}
	return main.front(p.now)
}

func (p *adaptive) collectHits(e *Entry) {
	if hits := takeHits(e); hits > 0 {
		e.setUses(min(e.uses()+uint8(min(hits, maxUses)), maxUses))
		e.lastUse = p.timeline.after(e.lastHit(), p.now)
	}
}

// spendUse gives an entry of the main queue another turn, if it has earned one.
func (p *adaptive) spendUse(e *Entry) bool {
	if e.uses() == 0 {
		return false
	}
	e.setUses(e.uses() - 1)
	p.queues[protected].renew(e)
	return true
}

func (p *adaptive) promote(e *Entry) {
	p.queues[probation].remove(e)
	e.setQueue(protected)
	e.setUses(0)
	p.queues[protected].push(e)
}

func (p *adaptive) entries() int { return p.queues[probation].length + p.queues[protected].length }

// probationIsFull reports whether probation has its share of the entries, or
// more than its share of the bytes: a scan of large values must not flush the
// main queue either.
func (p *adaptive) probationIsFull() bool {
	onProbation := &p.queues[probation]
	return onProbation.length >= p.split.probationEntries(p.entries()) ||
		p.split.exceededBy(onProbation.bytes, onProbation.bytes+p.queues[protected].bytes)
}

func (p *adaptive) probationOverflows() bool {
	return p.queues[probation].length > p.split.probationEntries(p.entries())
}
