package filter

import "github.com/keyactor/keyactor/internal/resident"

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
	cache    records
	capacity Capacity
	minBytes int64
	policy   Policy

	evictable, permanent usage
	// era changes with each rebuild, which voids what older entries say of themselves.
	era uint8
}

func (r *room) holds(entry *Entry) bool { return entry.inserted && entry.era == r.era }

func (r *room) add(entry *Entry, facts resident.Facts) {
	replaces := r.holds(entry)
	fits := facts.Permanent || r.within(r.permanent.plus(usage{1, facts.Size}), r.capacity.Bytes)
	if replaces {
		entry.replaced = fits && !entry.permanent && !facts.Permanent
		r.remove(entry)
	}
	if !entry.replaced {
		*entry = Entry{}
	}
	entry.describe(facts)
	need := usage{1, facts.Size}
	if fits && (replaces || facts.Permanent || r.policy.Admit(entry, r.overflowsWith(need))) {
		r.makeRoom(need)
		r.insert(entry)
	} else {
		r.cache.Evict(facts.Record, false)
	}
	r.shed()
}

func (e *Entry) describe(facts resident.Facts) {
	e.record, e.hash, e.size, e.permanent = facts.Record, facts.Hash, facts.Size, facts.Permanent
	e.counted = 0
}

func (r *room) insert(entry *Entry) {
	entry.inserted, entry.era = true, r.era
	r.count(entry, 1)
	if !entry.permanent {
		r.policy.Inserted(entry)
	}
	entry.replaced = false
}

func (r *room) remove(entry *Entry) {
	if !r.holds(entry) {
		return
	}
	if !entry.permanent {
		r.policy.Removed(entry)
	}
	entry.inserted = false
	r.count(entry, -1)
}

func (r *room) count(entry *Entry, sign int) {
	account := &r.evictable
	if entry.permanent {
		account = &r.permanent
	}
	*account = account.plus(usage{sign, int64(sign) * entry.size})
}

func (r *room) read(entry *Entry) {
	if _, polls := r.policy.(pollingPolicy); polls || !r.holds(entry) || entry.permanent {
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
	if victim == nil || !r.holds(victim) || victim.permanent {
		panic("the policy's victim is not an inserted entry")
	}
	r.cache.Evict(victim.record, true)
	r.remove(victim)
}

func (r *room) rebuild(policy Policy) {
	r.policy, r.evictable, r.permanent = policy, usage{}, usage{}
	r.era++
	for entry, facts := range r.cache.Residents() {
		// A key that is published again during the walk can be listed twice.
		if !r.holds(entry) {
			*entry = Entry{}
			entry.describe(facts)
			r.insert(entry)
		}
	}
	r.makeRoom(usage{})
	r.shed()
}
