package filter

import (
	"iter"

	"github.com/keyactor/keyactor/internal/hitcount"
)

// ActorConfig connects a filter actor to its cache. Programs have no use for it.
type ActorConfig struct {
	Name     string
	Strategy Strategy
	Capacity Capacity
	MinBytes int64
	// Residents lists the published records.
	Residents iter.Seq2[*Entry, Facts]
	// Evict drops a record unless it has been replaced or dropped already.
	Evict func(record hitcount.Record, wasAdmitted bool)
}

// Facts describe a published record to the filter actor. Programs have no use for them.
type Facts struct {
	Record    hitcount.Record
	Permanent bool
	// Cost is what the value costs to get again, or zero if that is not known.
	Cost float64
}
