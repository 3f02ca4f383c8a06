// Package resident is what the filter actor knows of a cached record, which
// lets it work without the cache's key and value types.
package resident

import "sync/atomic"

// The high bits of Marks.Hits.
const (
	// queuedBit says that the record awaits the filter's next batch of reads.
	queuedBit = 1 << 62
	// watchedBit says that the store is to be told of the next hit.
	watchedBit = 1 << 61
)

// Marks are the only part of a published record that readers write.
type Marks struct {
	// Hits has the count in its low bits; read it with Count.
	Hits atomic.Int64
	// LastHit is on the runtime's clock; it starts at the time of publication.
	LastHit atomic.Int64
}

// Count returns the number of hits.
func (m *Marks) Count() int64 { return m.Hits.Load() &^ (queuedBit | watchedBit) }

// Hit counts a hit, and reports true to one caller after each Watch.
func (m *Marks) Hit() bool {
	return m.Hits.Add(1)&watchedBit != 0 && m.Hits.And(^watchedBit)&watchedBit != 0
}

// Watch asks for word of the next hit.
func (m *Marks) Watch() { m.Hits.Or(watchedBit) }

// Queue reports true to one caller between calls of Unqueue.
func (m *Marks) Queue() bool {
	return m.Hits.Load()&queuedBit == 0 && m.Hits.Or(queuedBit)&queuedBit == 0
}

// Unqueue undoes Queue.
func (m *Marks) Unqueue() { m.Hits.And(^queuedBit) }

// Record is a published record.
type Record interface {
	// Key returns the key as the user knows it.
	Key() any
	Marks() *Marks
}

// Facts describe a record to the filter actor.
type Facts struct {
	Record    Record
	Hash      uint64
	Size      int64
	Permanent bool
}
