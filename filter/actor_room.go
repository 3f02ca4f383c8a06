package filter

import (
	"cmp"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/hitcount"
)

// victimNotInserted is the crash of a policy that names a wrong victim. Logs
// show only the type of a panic's value, so the type names the cause.
type victimNotInserted struct{}

// usage is an amount of cache.
type usage struct {
	entries int
	bytes   int64
}

func (u usage) plus(other usage) usage {
	return usage{u.entries + other.entries, u.bytes + other.bytes}
}

// room keeps the books of a cache and holds its policy to the limits.
type room struct {
	residents iter.Seq2[*Entry, Facts]
	drop      func(record hitcount.Record, wasAdmitted bool)
	capacity  Capacity
	minBytes  int64
	policy    Policy

	evictable, permanent usage
	// era tells the entries in these books from those of before a rebuild, and
	// from another cache's, which a shared policy might name.
	era uint16
}

var eras atomic.Uint32

func newEra(old uint16) uint16 {
	for {
		if era := uint16(eras.Add(1)); era != 0 && era != old {
			return era
		}
	}
}

func (r *room) holds(entry *Entry) bool { return entry.era == r.era }

func (r *room) add(entry *Entry, facts Facts) {
	replaces := r.holds(entry)
	need := usage{1, facts.Record.Size()}
	fits := facts.Permanent || r.within(r.permanent.plus(need), r.capacity.Bytes)
	entry.set(replaced, replaces && fits && !entry.is(permanent) && !facts.Permanent)
	r.remove(entry)
	if !entry.is(replaced) {
		entry.reset()
	}
	entry.describe(facts)
	if fits && (replaces || facts.Permanent || r.policy.Admit(entry, r.overflowsWith(need))) {
		r.makeRoom(need)
		r.insert(entry)
	} else {
		r.drop(facts.Record, false)
	}
	r.shed()
}

// reset keeps only the cost, because a record does not hold its load time.
func (e *Entry) reset() { *e = Entry{cost: e.cost} }

func (e *Entry) describe(facts Facts) {
	e.record, e.counted = facts.Record, 0
	e.set(permanent, facts.Permanent)
	e.setCost(facts.Cost)
}

func (r *room) insert(entry *Entry) {
	entry.era = r.era
	r.count(entry, 1)
	if !entry.is(permanent) {
		r.policy.Inserted(entry)
	}
	entry.set(replaced, false)
	// Hits that came before the entry was in the books were passed over.
	r.read(entry)
}

func (r *room) remove(entry *Entry) {
	if !r.holds(entry) {
		return
	}
	if !entry.is(permanent) {
		r.policy.Removed(entry)
	}
	entry.era = 0
	r.count(entry, -1)
}

func (r *room) count(entry *Entry, sign int) {
	account := &r.evictable
	if entry.is(permanent) {
		account = &r.permanent
	}
	*account = account.plus(usage{sign, int64(sign) * entry.Size()})
}

func (r *room) read(entry *Entry) {
	if _, polls := r.policy.(pollingPolicy); polls || !r.holds(entry) || entry.is(permanent) {
		return
	}
	if hits := entry.newHits(); hits > 0 {
		r.policy.Read(entry, hits)
	}
}

func (r *room) within(u usage, maxBytes int64) bool {
	return (r.capacity.Entries == 0 || u.entries <= r.capacity.Entries) && (r.capacity.Bytes == 0 || u.bytes <= maxBytes)
}

func (r *room) usedWith(need usage) usage { return r.evictable.plus(r.permanent).plus(need) }

func (r *room) overflowsWith(need usage) bool { return !r.within(r.usedWith(need), r.capacity.Bytes) }

func (r *room) makeRoom(need usage) {
	maxBytes := r.capacity.Bytes
	if r.usedWith(need).bytes > maxBytes {
		maxBytes = r.minBytes
	}
	for r.evictable.entries > 0 && !r.within(r.usedWith(need), maxBytes) {
		r.evict(r.policy.Victim())
	}
}

func (r *room) shed() {
	if policy, ok := r.policy.(sheddingPolicy); ok {
		for entry := policy.shed(); entry != nil; entry = policy.shed() {
			r.evict(entry)
		}
	}
}

func (r *room) evict(victim *Entry) {
	if victim == nil || !r.holds(victim) || victim.is(permanent) {
		panic(victimNotInserted{})
	}
	r.drop(victim.record, true)
	r.remove(victim)
}

func (r *room) rebuild(policy Policy) {
	r.policy, r.evictable, r.permanent = policy, usage{}, usage{}
	r.era = newEra(r.era)
	for _, found := range r.residentsByLastUse() {
		entry, facts := found.entry, found.facts
		// A key that is published again during the walk can be listed twice.
		if !r.holds(entry) {
			entry.reset()
			entry.describe(facts)
			r.insert(entry)
		}
	}
	r.makeRoom(usage{})
	r.shed()
}

type listed struct {
	entry   *Entry
	facts   Facts
	lastUse int64
}

func (r *room) residentsByLastUse() (all []listed) {
	for entry, facts := range r.residents {
		all = append(all, listed{entry, facts, facts.Record.Marks().Last()})
	}
	slices.SortFunc(all, func(a, b listed) int { return cmp.Compare(a.lastUse, b.lastUse) })
	return all
}
