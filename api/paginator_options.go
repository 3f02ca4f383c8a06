package api

import (
	"cmp"
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/hitcount"
	"github.com/keyactor/keyactor/internal/memsize"
)

const (
	defaultResultAge     = 500 * time.Millisecond
	defaultSweepInterval = 5 * time.Second
	defaultPoolSize      = 100
	defaultPageLimit     = 20
	defaultMaxPageLimit  = 1000
	defaultMaxRows       = 2_000_000
	defaultMaxTotalRows  = 10_000_000
	defaultMaxResults    = 100_000

	// By default a paginator may fill one part in defaultMemoryShare of the process's memory.
	defaultMemoryShare = 4

	minSweepInterval = time.Millisecond
	maxPoolSize      = 100_000
)

// PaginatorOptions configures a [Paginator]. The zero value works. A default
// gives way where it would contradict a limit that is set.
type PaginatorOptions struct {
	// MaxAge is how long a result is served, from when it is stored. Default 500 ms.
	MaxAge time.Duration
	// SweepInterval is how often the rows of results that are no longer served
	// are freed, at least 1 ms. Default 5 seconds.
	SweepInterval time.Duration
	// PoolSize is the number of tables that results share, at most 100,000. Default 100.
	PoolSize int

	// DefaultLimit is the Limit of a request that has none. Default 20.
	DefaultLimit int
	// MaxLimit is the most items on a page; a higher Limit is lowered to it. Default 1,000.
	MaxLimit int

	// MaxRows is the most rows in one result; a larger one is refused with
	// ErrOverloaded. Default 2,000,000.
	MaxRows int
	// Past MaxTotalRows in all results, or past MaxResults, the results that were
	// read longest ago are evicted. Defaults 10,000,000 and 100,000.
	MaxTotalRows, MaxResults int
	// MaxBytes does the same for the memory of all rows, sort keys and filters, and
	// a result that alone is larger is refused with ErrOverloaded. Default: a
	// quarter of the memory that the process may use, and a larger result is kept
	// in place of all others.
	//
	// A result is measured when it is stored. That reads all that its rows reach,
	// so none of it may change meanwhile.
	//
	// What several results share counts in each. If rows point into data that is in memory anyway,
	// use math.MaxInt64 and rely on MaxTotalRows. Running queries do not count, and eviction
	// follows a moment after the result that calls for it.
	MaxBytes int64

	// Secret seals cursors, so that clients can neither read nor forge them. Use at
	// least 16 random bytes, the same on every replica. Default: cursors have only
	// a checksum, and show their row's sort key to anyone who decodes them.
	//
	// A sealed cursor shows only its length, and whether it equals another. For a time and an
	// integer it has about 60 characters, and an unsealed one about 34.
	Secret []byte
	// StandaloneCursors makes cursors that [Paginator.PageByCursor] takes. Whoever
	// has one can then read its filter's rows there. Default: a cursor is of no use
	// without its filter.
	//
	// A cursor names its filter by a keyed hash, which adds about 22 characters. The hash's key is
	// made from the Secret, or else is random. Turning this on or off voids no cursor for Page.
	StandaloneCursors bool

	// Peers share out the filters, so that one process runs each query and serves its pages.
	// With StandaloneCursors they need a Secret. Default: none.
	Peers Peers

	// These apply to the query as those of [CacheOptions] do to a loader, with the same defaults.
	MaxAttempts, MaxWaiters  int
	WaiterRetry, LoadTimeout time.Duration
}

func (o *PaginatorOptions) validate() error {
	full := o.withDefaults()
	return cmp.Or(
		notNegative("DefaultLimit", o.DefaultLimit), notNegative("MaxLimit", o.MaxLimit),
		notNegative("MaxRows", o.MaxRows), notNegative("MaxTotalRows", o.MaxTotalRows), notNegative("MaxResults", o.MaxResults),
		notNegative("MaxBytes", o.MaxBytes),
		require(full.SweepInterval >= minSweepInterval, "SweepInterval (%v) must be at least %v", o.SweepInterval, minSweepInterval),
		require(full.PoolSize > 0 && full.PoolSize <= maxPoolSize, "PoolSize (%d) must be from 1 to %d", o.PoolSize, maxPoolSize),
		require(full.DefaultLimit <= full.MaxLimit, "DefaultLimit (%d) must not exceed MaxLimit (%d)", o.DefaultLimit, o.MaxLimit),
		require(full.MaxRows <= full.MaxTotalRows, "MaxRows (%d) must not exceed MaxTotalRows (%d)", o.MaxRows, o.MaxTotalRows),
		require(o.Peers == nil || !o.StandaloneCursors || len(o.Secret) > 0, "StandaloneCursors with Peers need a Secret, the same for all members"),
		resultOptions[struct{}](&full).validate(),
	)
}

func (o *PaginatorOptions) withDefaults() PaginatorOptions {
	full := *o
	full.MaxAge = cmp.Or(o.MaxAge, defaultResultAge)
	full.SweepInterval = cmp.Or(o.SweepInterval, defaultSweepInterval)
	full.PoolSize = cmp.Or(o.PoolSize, defaultPoolSize)
	full.MaxLimit = cmp.Or(o.MaxLimit, max(defaultMaxPageLimit, o.DefaultLimit))
	full.DefaultLimit = cmp.Or(o.DefaultLimit, min(defaultPageLimit, full.MaxLimit))
	full.MaxTotalRows = cmp.Or(o.MaxTotalRows, max(defaultMaxTotalRows, o.MaxRows))
	full.MaxRows = cmp.Or(o.MaxRows, min(defaultMaxRows, full.MaxTotalRows))
	full.MaxResults = cmp.Or(o.MaxResults, defaultMaxResults)
	if o.MaxBytes == 0 {
		full.MaxBytes = max(memsize.Available()/defaultMemoryShare, 1)
	}
	return full
}

// resultOptions describes a paginator as a cache of results.
func resultOptions[T any](o *PaginatorOptions) *CacheOptions[string, *listing[T]] {
	rows := func(r hitcount.Record) int64 { return int64(cache.ValueIn[string, *listing[T]](r).len()) }
	return &CacheOptions[string, *listing[T]]{
		MaxAge: o.MaxAge, MaxEntries: o.MaxResults, MaxBytes: o.MaxBytes, Strategy: filter.LRUWithin(int64(o.MaxTotalRows), rows),
		// The cache would not keep a result above its limit, and each page would run the query.
		Size:        func(_ string, l *listing[T]) int64 { return min(l.bytes(), o.MaxBytes) },
		MaxAttempts: o.MaxAttempts, MaxWaiters: o.MaxWaiters, WaiterRetry: o.WaiterRetry, LoadTimeout: o.LoadTimeout,
	}
}
