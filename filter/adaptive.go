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
// queue where hits buy further turns, as S3-FIFO does. It differs in three ways:
//
//   - A key that returns after eviction enters the main queue only if an entry
//     there has been idle for longer than the key was away, as in LIRS. The keys
//     of a loop are all away equally long, so those inside stay inside.
//   - A few hits right after a load say little, so they earn only a second turn
//     on probation.
//   - The split between the queues moves.
//
// Time is counted in insertions.
type adaptive struct {
	queues   [2]entryQueue
	history  history
	split    split
	timeline timeline
	now      uint32
	// named is the latest victim, which tells an eviction from other removals.
	named *Entry
	// evicting is true from a call of Victim to the next insertion.
	evicting bool
}

func newAdaptive(shape Cuckoo) *adaptive {
	return &adaptive{history: history{shape: shape}, split: split{share: firstShare}}
}

func (p *adaptive) pollsHits()              {}
func (p *adaptive) Admit(*Entry, bool) bool { return true }

// Read is called only through a user's policy that wraps this one, and hands
// back the hits that the actor has collected.
func (p *adaptive) Read(e *Entry, hits int) {
	e.toldHits = uint8(min(int(e.toldHits)+hits, maxUses+1))
}

// takeHits returns the number of hits since it was last called.
func takeHits(e *Entry) int {
	hits := e.newHits() + int(e.toldHits)
	e.toldHits = 0
	return hits
}

func (p *adaptive) Inserted(e *Entry) {
	p.evicting = false
	if e.replaced {
		// The old value's hits may have left with it, so the write counts as one.
		if e.lastUse = p.now; e.queue == protected {
			e.uses = max(e.uses, 1)
		}
		p.queues[e.queue].push(e)
		return
	}
	p.now++
	p.timeline.note(e, p.now, p.entries())
	e.queue, e.uses, e.outranked, e.lastUse = probation, 0, false, p.now
	if past, returned := p.history.take(e.hash, p.now); returned {
		p.judge(e, past)
	}
	p.queues[e.queue].push(e)
	// Until the first eviction the main queue's room is free for the taking.
	if p.history.unused() && p.probationOverflows() {
		p.promote(p.queues[probation].oldest)
	}
}

func (p *adaptive) Removed(e *Entry) {
	p.queues[e.queue].remove(e)
	if e == p.named && !e.replaced {
		p.history.record(e, p.now)
	}
	p.named = nil
}

func (p *adaptive) Victim() *Entry {
	if !p.evicting {
		p.evicting = true
		p.history.fit(p.entries())
	}
	if p.named = p.probationVictim(); p.named == nil {
		p.named = p.protectedVictim()
	}
	return p.named
}

// judge picks the queue for a key that returns, and learns from its absence.
func (p *adaptive) judge(e *Entry, past absence) {
	e.outranked = !p.mainHasIdlerThan(past.length)
	p.split.learn(past, e.outranked, p.entries()+1)
	if !e.outranked || p.probationOverflows() {
		e.queue = protected
	}
}

// mainHasIdlerThan looks at the front of the main queue for an entry that has
// gone unread for longer than the given time. It leaves that entry in front.
func (p *adaptive) mainHasIdlerThan(length uint32) bool {
	main := &p.queues[protected]
	if main.length == 0 {
		return true
	}
	for range challengeDepth {
		e := main.oldest
		p.collectHits(e)
		if p.now-e.lastUse > length {
			if p.split.favorsRecency() {
				e.uses = 0
			}
			return true
		}
		if !p.spendUse(e) {
			break
		}
	}
	return false
}

// probationVictim returns nil if probation is, or comes to be, within its share.
func (p *adaptive) probationVictim() *Entry {
	for p.probationIsFull() {
		e := p.queues[probation].oldest
		hits := takeHits(e)
		if hits == 0 {
			return e
		}
		// Times err early here and late in the main queue, so that no key of a loop
		// seems to have been away for less time than the others.
		e.lastUse = p.timeline.before(e.lastHit(), e.lastUse)
		if e.uses > 0 || hits > maxUses && !e.outranked {
			p.promote(e)
		} else {
			e.uses = 1
			p.queues[probation].renew(e)
		}
	}
	return nil
}

func (p *adaptive) protectedVictim() *Entry {
	main := &p.queues[protected]
	// Readers may hit entries as fast as their uses are spent, so there is a bound.
	for range maxUses * main.length {
		p.collectHits(main.oldest)
		if !p.spendUse(main.oldest) {
			break
		}
	}
	return main.oldest
}

func (p *adaptive) collectHits(e *Entry) {
	if hits := takeHits(e); hits > 0 {
		e.uses = min(e.uses+uint8(min(hits, maxUses)), maxUses)
		e.lastUse = p.timeline.after(e.lastHit(), p.now)
	}
}

// spendUse gives an entry of the main queue another turn, if it has earned one.
func (p *adaptive) spendUse(e *Entry) bool {
	if e.uses == 0 {
		return false
	}
	e.uses--
	p.queues[protected].renew(e)
	return true
}

func (p *adaptive) promote(e *Entry) {
	p.queues[probation].remove(e)
	e.queue, e.uses = protected, 0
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
