// Package resident is what the filter actor knows of a cached record, which
// lets it work without the cache's key and value types.
package resident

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
