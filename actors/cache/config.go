package cache

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Load computes the value of one key.
type Load[K comparable, V any] = func(context.Context, K) (V, error)

// LoadMany computes the values of several keys.
type LoadMany[K comparable, V any] = func(context.Context, []K) (map[K]V, error)

// Config configures a [Cache]. Package api validates it and fills in the defaults.
type Config[K comparable, V any] struct {
	Settings
	// PerEntry leaves a duration zero for the cache's own.
	PerEntry func(K, V) Limits
	// Size measures every value if Measured, and otherwise only for events.
	Size func(K, V) int64
	// LoadMany serves the gets that bring no function. A memo's come with their arguments.
	LoadMany func(context.Context, []K, []Argument) (map[K]V, error)
	// Describe returns a key as the user knows it; nil means that it is the same.
	Describe func(K) any
	// Dropped, if set, is told once of each value that is not, or no longer, in
	// memory. Callers may still be using it. It must not block.
	Dropped func(V)
	// OnRemove is Dropped for users. It runs on a worker, and is not told of a Set that was refused.
	OnRemove func(K, V, messages.Cause)
	// Storage is nil for a cache in memory.
	Storage *Storage[K, V]
}

// Settings are the part of a [Config] that does not depend on the types. A duration without a limit is engine.Never.
type Settings struct {
	Name string

	Limits                    Limits
	RefreshAfter, NotFoundAge time.Duration
	Jitter                    float64

	// Capacity is zero for a cache without a filter actor.
	Capacity                filter.Capacity
	MinBytes, MaxStoreBytes int64
	Strategy                filter.Strategy
	Measured                bool

	MaxAttempts, MaxWaiters, MaxLoads int
	LoadTimeout, SoftTimeout          time.Duration
	// These are zero where they are off. Without WaiterRetry, callers past MaxWaiters are refused.
	WaiterRetry, StaleFor, ErrorBackoff time.Duration
	BreakAfter                          int

	BatchSize int
	BatchWait time.Duration

	// OwnEvents leaves all events but failures to the cache's owner.
	OwnEvents bool
}

// Limits are the terms on which one value is kept.
type Limits struct {
	MaxAge, MaxIdle time.Duration
	Tags            []string
	Permanent       bool
	// Cost is zero unless the user has priced the value.
	Cost float64
}

// Described is a value that knows its key as the user knows it.
type Described interface{ Argument() any }

// Argument is a memo's argument. Its own type keeps a user's value from passing for a memo's.
type Argument any

// Storage connects a cache to its store. Its functions may run users' code.
type Storage[K comparable, V any] struct {
	Rows[K]
	Encode func(V) (args, value []byte, err error)
	// Decode gets the record's value unpacked.
	Decode func(record *store.Record, value []byte) (V, error)
}

// Rows is the part of a [Storage] that does not depend on the type of the values.
type Rows[K comparable] struct {
	Table *storeclient.Table
	// Version is UserVersion followed by the shapes of the key and the value.
	Codec, Version, UserVersion string
	// Note is packed with each value.
	Note []byte

	EncodeKey func(K) ([]byte, error)
	DecodeKey func([]byte) (K, error)
	// ExactKeys is true if DecodeKey gives a key that is == the one encoded.
	ExactKeys bool
}

// Entry is a cached value with its history. A zero time means never.
type Entry[K comparable, V any] struct {
	Key   K
	Value V
	History
}

// History is the rest of an [Entry].
type History struct {
	// KeyLost is true for a stored entry whose key does not decode.
	KeyLost, Stale bool
	Limits
	Hits, Size                    int64
	CreatedAt, LastHit, ExpiresAt time.Time
}

// Counters are a cache's running totals and gauges.
type Counters struct {
	Misses, Loads, LoadFailures, Crashes, Timeouts, Refreshes atomic.Int64
	LoadNanos, Bytes, Waiters, Abandoned                      atomic.Int64
	Evictions, Rejections, Expirations                        atomic.Int64
	StoreHits, StoreDiscards, StoreEvictions                  atomic.Int64
	StaleServes, Refused                                      atomic.Int64
	// shared counts the callers who got the result of another's run, and failedNanos is part of LoadNanos.
	shared, failedNanos atomic.Int64
}
