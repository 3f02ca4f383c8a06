package registry

import (
	"context"
	"iter"
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Kind says what a component is.
type Kind string

// The kinds of component.
const (
	Cache     Kind = "cache"
	Memo      Kind = "memo"
	Paginator Kind = "paginator"
	Tracker   Kind = "tracker"
	Actors    Kind = "actors"
)

// stored returns the kind of the records that such a component keeps in a store.
func (k Kind) stored() store.Kind {
	switch k {
	case Tracker:
		return store.KindRequest
	case Actors:
		return store.KindState
	default:
		return store.KindEntry
	}
}

// Component is a cache, memo, paginator, tracker or set of actors, without its types.
type Component struct {
	Kind    Kind
	Name    string
	Address *Address
	// Table is nil without a store.
	Table *storeclient.Table
	// Unmeasured is true for a cache or a memo that does not count its Bytes.
	Unmeasured bool

	Figures func() Figures
	Flights func() []engine.Flight
	// Abort cancels running work and answers its callers. Stop follows it.
	Abort func()
	Stop  func() error
	// Drain, if set, waits for the callbacks that Stop has set off.
	Drain func(context.Context) error

	// Clear is nil for a tracker and for actors.
	Clear func(context.Context) (int, error)
	// Entries is set for a cache or a memo.
	Entries func(context.Context) iter.Seq2[cache.Entry[any, any], error]

	// The rest is set for a tracker. Codec names the encoding of its values.
	Codec string
	Cases func(ctx context.Context, state messages.State, withSteps bool) iter.Seq2[request.Case, error]
	Case  func(ctx context.Context, id string) (request.Case, error)
	// Settle applies an operator's ruling. For Resolve, its Result is the value as JSON.
	Settle func(ctx context.Context, id string, ruling request.Ruling) (messages.State, error)
}

// Figures are what all kinds of component have in common. For a tracker, a hit is a
// replay and a miss is a claim. For actors, a hit is a replay, a miss and a load
// are a turn, and the entries are keys.
type Figures struct {
	// These only rise.
	Hits, Misses, Loads, LoadFailures, Crashes int64
	Evictions, Halts, StoreErrors              int64
	Steps, Resumes                             int64
	StaleServes, Refused                       int64
	LoadTime                                   time.Duration
	CostSaved                                  float64

	// These are as they stand now.
	Entries, Bytes, Waiters, AwakeActors, Halted int64
	QueuedLoads                                  int64
	BreakerOpen                                  bool
	// TimeSaved is an estimate, which may fall.
	TimeSaved time.Duration
}
