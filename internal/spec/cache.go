// Package spec holds the plain types that pass between api and actors, so that
// neither has to export them. Package api validates them and fills in defaults;
// a duration without a limit is host.Never.
package spec

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/durable"
	"github.com/keyactor/keyactor/store"
)

// Load computes the value of one key.
type Load[K comparable, V any] = func(context.Context, K) (V, error)

// LoadMany computes the values of several keys.
type LoadMany[K comparable, V any] = func(context.Context, []K) (map[K]V, error)

// Cache configures an actors.Cache.
type Cache[K comparable, V any] struct {
	Name string

	Limits                    Limits
	PerEntry                  func(K, V) Limits
	RefreshAfter, NotFoundAge time.Duration

	// Capacity is zero for a cache without a filter actor.
	Capacity filter.Capacity
	MinBytes int64
	Strategy filter.Strategy
	// Size measures every value if Measured, and otherwise only for events.
	Size     func(K, V) int64
	Measured bool

	MaxAttempts, MaxWaiters int
	// WaiterRetry is zero to refuse callers past MaxWaiters.
	WaiterRetry, LoadTimeout time.Duration

	// Describe returns a key as the user knows it; nil means that it is the same.
	Describe func(K) any
	// Dropped, if set, is told once of each value that is not, or no longer, in
	// memory. Callers may still be using it. It must not block.
	Dropped func(V)
	// OwnEvents leaves all events but failures to the cache's owner.
	OwnEvents bool

	// Storage is nil for a cache in memory.
	Storage *Storage[K, V]
}

// Limits are the terms on which one value is kept.
type Limits struct {
	MaxAge, MaxIdle time.Duration
	Tags            []string
	Permanent       bool
}

// Described is a value that knows its key as the user knows it.
type Described interface{ Argument() any }

// Storage connects a cache to its store. Its functions may run users' code.
type Storage[K comparable, V any] struct {
	Table          *durable.Table
	Codec, Version string

	EncodeKey func(K) ([]byte, error)
	DecodeKey func([]byte) (K, error)
	// ExactKeys is true if DecodeKey gives a key that is == the one encoded.
	ExactKeys bool
	Encode    func(V) (args, value []byte, err error)
	// Decode gets the record's value unpacked.
	Decode func(record *store.Record, value []byte) (V, error)
}

// Entry is a cached value with its history. A zero time means never.
type Entry[K comparable, V any] struct {
	Key   K
	Value V
	Limits
	Hits, Size                    int64
	CreatedAt, LastHit, ExpiresAt time.Time
}

// CacheCounters are a cache's running totals and gauges.
type CacheCounters struct {
	Misses, Loads, LoadFailures, Crashes, Timeouts, Refreshes atomic.Int64
	LoadNanos, Bytes, Waiters                                 atomic.Int64
	Evictions, Rejections, Expirations                        atomic.Int64
	StoreHits, StoreDiscards                                  atomic.Int64
}

// Flight is a computation in progress.
type Flight struct {
	Key     any
	Since   time.Time
	Waiters int
}
