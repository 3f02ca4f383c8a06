package resident

// Key is a key as the user knows it.
type Key any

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
