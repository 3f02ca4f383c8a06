package api

import (
	"cmp"
	"time"

	"github.com/keyactor/keyactor/filter"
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

	// Secret seals cursors, so that clients can neither read nor forge them. Use at
	// least 16 random bytes, the same on every replica. Default: cursors have only
	// a checksum, and show their row's sort key to anyone who decodes them.
	Secret []byte

	// These apply to the query as those of [CacheOptions] do to a loader, with the same defaults.
	MaxAttempts, MaxWaiters  int
	WaiterRetry, LoadTimeout time.Duration
}

func (o *PaginatorOptions) validate() error {
	full := o.withDefaults()
	return cmp.Or(
		notNegative("DefaultLimit", o.DefaultLimit), notNegative("MaxLimit", o.MaxLimit),
		notNegative("MaxRows", o.MaxRows), notNegative("MaxTotalRows", o.MaxTotalRows), notNegative("MaxResults", o.MaxResults),
		require(full.SweepInterval >= minSweepInterval, "SweepInterval (%v) must be at least %v", o.SweepInterval, minSweepInterval),
		require(full.PoolSize > 0 && full.PoolSize <= maxPoolSize, "PoolSize (%d) must be from 1 to %d", o.PoolSize, maxPoolSize),
		require(full.DefaultLimit <= full.MaxLimit, "DefaultLimit (%d) must not exceed MaxLimit (%d)", o.DefaultLimit, o.MaxLimit),
		require(full.MaxRows <= full.MaxTotalRows, "MaxRows (%d) must not exceed MaxTotalRows (%d)", o.MaxRows, o.MaxTotalRows),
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
	return full
}

// resultOptions describes a paginator as a cache of results whose unit of size is a row.
func resultOptions[T any](o *PaginatorOptions) *CacheOptions[string, *listing[T]] {
	return &CacheOptions[string, *listing[T]]{
		MaxAge: o.MaxAge, MaxEntries: o.MaxResults, MaxBytes: int64(o.MaxTotalRows), Strategy: filter.LRU(),
		Size:        func(_ string, l *listing[T]) int64 { return int64(l.len()) },
		MaxAttempts: o.MaxAttempts, MaxWaiters: o.MaxWaiters, WaiterRetry: o.WaiterRetry, LoadTimeout: o.LoadTimeout,
	}
}
