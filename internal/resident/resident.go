// Package resident is what the filter actor knows of a cached record, which
// lets it work without the cache's key and value types.
package resident

import "sync/atomic"

// Marks are the only part of a published record that readers write.
type Marks struct {
	Hits atomic.Int64
	// LastHit is on the runtime's clock; it starts at the time of publication.
	LastHit atomic.Int64
}

// Record is a published record.
type Record interface {
	// Key returns the key as the user knows it.
	Key() any
	Marks() *Marks
}
