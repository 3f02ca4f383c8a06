package filter

// Strategy makes the [Policy] of one cache. It is called when the cache is
// created and again whenever its filter actor restarts, so caches can share it.
// It must return a new Policy each time.
type Strategy func(Capacity) Policy

// Capacity holds a cache's limits. At least one is set; zero is no limit.
type Capacity struct {
	Entries int
	Bytes   int64
}

// Policy decides which entries stay in a bounded cache. Only the cache's filter
// actor calls it, so it needs no locks; it must not block or call the cache. It
// never hears of permanent entries, nor of a value larger than the cache.
//
// For each new value the order is: Admit, then Victim and Removed until the
// value fits, then Inserted. A value that replaces another of its key skips
// Admit and keeps its *Entry, whose size and cost change between Removed and
// Inserted.
//
// A policy that panics, or names a victim that is not inserted, is replaced by a
// new one, which hears Inserted for each entry, least recently used first.
//
// A policy may wrap a built-in one. Pass each entry to one built-in policy at most.
type Policy interface {
	// Admit reports whether to keep a new entry. If full is true, keeping it
	// evicts others.
	Admit(entry *Entry, full bool) bool
	// Inserted reports that the entry is now in the cache.
	Inserted(entry *Entry)
	// Read reports hits on an entry. They arrive in batches, ordered by each
	// entry's latest hit, before the next decision.
	Read(entry *Entry, hits int)
	// Removed reports that an inserted entry has left the cache, for any cause.
	Removed(entry *Entry)
	// Victim names the inserted entry to evict next. It is called only while
	// there is one.
	Victim() *Entry
}

// pollingPolicy looks at the hits of its entries when it needs them. Read is
// never called for it, which spares hits the work of queueing their record.
type pollingPolicy interface{ pollsHits() }

// sheddingPolicy may give up entries while the cache has room. After each
// change the actor evicts what shed returns, until that is nil.
type sheddingPolicy interface{ shed() *Entry }
