package hub

import (
	"context"
	"iter"
	"time"

	"github.com/keyactor/keyactor/internal/durable"
	"github.com/keyactor/keyactor/internal/spec"
)

// Kind says what a part is.
type Kind string

// The kinds of part.
const (
	Cache     Kind = "cache"
	Memo      Kind = "memo"
	Paginator Kind = "paginator"
	Tracker   Kind = "tracker"
)

// Part is a cache, memo, paginator or tracker, without its types.
type Part struct {
	Kind Kind
	Name string
	Port *Port
	// Table is nil without a store.
	Table *durable.Table
	// Unmeasured is true for a cache or a memo that does not count its Bytes.
	Unmeasured bool

	Figures func() Figures
	Flights func() []spec.Flight
	// Halt cancels running work and answers its callers. Stop follows it.
	Halt func()
	Stop func() error

	// Clear is nil for a tracker.
	Clear func(context.Context) (int, error)
	// Entries is set for a cache or a memo.
	Entries func(context.Context) iter.Seq2[spec.Entry[any, any], error]

	// The rest is set for a tracker. Resolve takes the value as JSON.
	Halted  func(context.Context) iter.Seq2[spec.Request[any], error]
	Resolve func(ctx context.Context, id string, value []byte) error
	Release func(ctx context.Context, id string) error
}

// Figures are what all kinds of part have in common. For a tracker, a hit is a
// replay and a miss is a claim.
type Figures struct {
	// These only rise.
	Hits, Misses, Loads, LoadFailures, Crashes int64
	Evictions, Halts, StoreErrors              int64
	LoadTime                                   time.Duration

	// These are as they stand now.
	Entries, Bytes, Waiters, AwakeActors, Halted int64
}
