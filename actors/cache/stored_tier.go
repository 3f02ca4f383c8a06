package cache

import (
	"sync/atomic"

	"github.com/keyactor/keyactor/actors/cache/internal/upstream"
	"github.com/keyactor/keyactor/internal/hitcount"
	"github.com/keyactor/keyactor/internal/storeclient"
)

// storeTier is a cache's second tier. Its methods block, so only workers and callers use them.
type storeTier[K comparable] struct {
	cache  *Core[K]
	format *Storage[K, *record[K]]
	table  *storeclient.Table
	hits   hitLog
	budget budget
	// lookups limits the loads that read the store while they wait for a slot.
	lookups *upstream.Gate
	// pauses counts the bulk operations that have put maintenance off.
	pauses atomic.Int64
	// metOthers is true once a load has met a row of another version.
	metOthers atomic.Bool
	// watch points to the token that the watch row is known to have, or to an empty one.
	watch atomic.Pointer[string]
}

// storedCopy ties a record to the store.
type storedCopy struct {
	key []byte
	// readAt is a time at which the record was known to be current.
	readAt int64
	saved  bool
	// marks are the record's, while that is in the store and in memory.
	marks atomic.Pointer[hitcount.Marks]
	// flushed is how many of the record's hits the store has been told of.
	flushed atomic.Int64
	// next belongs to the hitLog.
	next *storedCopy
}

func (r *record[K]) saved() bool { return r.terms.stored != nil && r.terms.stored.saved }

// noteSaved says that the store has the tied record, and is to learn of its hits.
func (r *record[K]) noteSaved() {
	r.terms.stored.saved = true
	r.terms.stored.marks.Store(&r.marks)
	r.marks.Watch()
}

// untie keeps the log of hits from holding on to a record that has left memory. It accepts nil.
func (c *storedCopy) untie() {
	if c != nil {
		c.marks.Store(nil)
	}
}

func (c *Core[K]) attachStore() {
	d := &storeTier[K]{cache: c, format: c.config.Storage, table: c.config.Storage.Table}
	c.tier, c.trustedUntil = d, d.table.TrustedUntil()
	d.watch.Store(new(string))
	d.lookups = upstream.NewGate(c.env, maxLookups)
	d.table.Start(d.onChange)
	d.startUpkeep()
	if c.config.MaxStoreBytes > 0 {
		d.startBudget()
	}
}

func (d *storeTier[K]) tie(r *record[K], key []byte, readAt int64) {
	d.hits.noteIdleLimit(r.terms.maxIdle)
	r.terms.stored = &storedCopy{key: key, readAt: readAt}
}
