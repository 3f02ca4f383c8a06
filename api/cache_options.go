package api

import (
	"cmp"
	"math"
	"time"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/memsize"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/store"
)

const (
	defaultMaxAttempts = 3
	defaultMaxWaiters  = 100_000
	defaultLoadTimeout = 5 * time.Minute

	// These apply with a store.
	defaultStoredMaxAge     = 7 * 24 * time.Hour
	defaultStoredMaxIdle    = 3 * 24 * time.Hour
	defaultStoredMaxEntries = 10_000
	defaultCacheLease       = 5 * time.Second

	maxVersionSize = 256
)

// CacheOptions configures a [Cache] or a [Memo]. The zero value works.
type CacheOptions[K, V any] struct {
	// MaxAge is how long after its computation a value may be returned. Default:
	// no limit, or 7 days with a Store.
	MaxAge time.Duration
	// MaxIdle is how long a value is kept after its last read. Default: no
	// limit, or 3 days with a Store.
	MaxIdle time.Duration
	// RefreshAfter is the age from which a read gets the old value and sets off
	// one reload. Default: never.
	RefreshAfter time.Duration
	// NotFoundAge is how long a loader's ErrNotFound is remembered. Default: not at all.
	NotFoundAge time.Duration
	// PerEntry sets the terms of each new value. Neither it nor Size may call the cache.
	PerEntry func(K, V) EntryOptions

	// MaxEntries limits the entries in memory; math.MaxInt is no limit. Default:
	// no limit, or 10,000 with a Store and no MaxBytes.
	MaxEntries int
	// Past MaxBytes in memory, entries are evicted down to MinBytes. Defaults: no
	// limit, and MaxBytes.
	MaxBytes, MinBytes int64
	// Size returns an entry's bytes. Default: an estimate of the memory that the
	// key and the value hold.
	Size func(K, V) int64
	// Strategy decides which entries stay within the limits. Default filter.Adaptive().
	Strategy filter.Strategy

	// MaxAttempts is how many computations of a key may fail in a row before all
	// its waiters get the error. Default 3.
	MaxAttempts int
	// MaxWaiters is how many callers may wait for one key. Default 100,000.
	MaxWaiters int
	// WaiterRetry is how long a caller past MaxWaiters sleeps before it asks
	// again. Default: it gets ErrOverloaded.
	WaiterRetry time.Duration
	// LoadTimeout is when a computation is cancelled and its waiters get
	// ErrTimeout. Default 5 minutes.
	LoadTimeout time.Duration

	// Store keeps values across restarts and shares them between processes.
	// Default: memory only.
	Store store.Store
	// Codec encodes values for the Store. Default CBOR.
	Codec Codec[V]
	// Version marks stored values, in at most 256 bytes. Those of another version are misses.
	Version string
	// Lease is how soon another process takes over the computation of one that
	// died. Default 5 seconds.
	Lease time.Duration
}

// EntryOptions are the terms on which one value is kept.
type EntryOptions struct {
	// MaxAge and MaxIdle replace the cache's unless they are zero. With a
	// negative one, the value is returned and not kept.
	MaxAge, MaxIdle time.Duration
	// Tags name the groups that InvalidateTag removes: up to 10,000, of 1 to 1,024 bytes.
	Tags []string
	// Permanent entries are never evicted. They count toward the size, expire,
	// and can be invalidated.
	Permanent bool
}

func (o *CacheOptions[K, V]) validate() error {
	return cmp.Or(
		notNegative("MaxAge", o.MaxAge), notNegative("MaxIdle", o.MaxIdle),
		notNegative("RefreshAfter", o.RefreshAfter), notNegative("NotFoundAge", o.NotFoundAge),
		notNegative("MaxEntries", o.MaxEntries), notNegative("MaxBytes", o.MaxBytes), notNegative("MinBytes", o.MinBytes),
		notNegative("MaxAttempts", o.MaxAttempts), notNegative("MaxWaiters", o.MaxWaiters),
		notNegative("WaiterRetry", o.WaiterRetry), notNegative("LoadTimeout", o.LoadTimeout),
		checkLease(o.Lease),
		require(o.MinBytes <= o.MaxBytes, "MinBytes (%d) must not exceed MaxBytes (%d)", o.MinBytes, o.MaxBytes),
		require(o.RefreshAfter < o.MaxAge || o.MaxAge == 0 || o.RefreshAfter == Forever || o.PerEntry != nil,
			"RefreshAfter (%v) must be less than MaxAge (%v)", o.RefreshAfter, o.MaxAge),
		require(o.Strategy == nil || o.capacity() != filter.Capacity{}, "Strategy needs MaxEntries or MaxBytes"),
		require(len(o.Version) <= maxVersionSize, "Version has %d bytes; the limit is %d", len(o.Version), maxVersionSize),
	)
}

func (o *CacheOptions[K, V]) capacity() filter.Capacity {
	capacity := filter.Capacity{Entries: o.MaxEntries, Bytes: o.MaxBytes}
	if o.Store != nil && capacity == (filter.Capacity{}) {
		capacity.Entries = defaultStoredMaxEntries
	} else if capacity.Entries == math.MaxInt {
		capacity.Entries = 0
	}
	return capacity
}

func (o *CacheOptions[K, V]) limits() spec.Limits {
	if o.Store != nil {
		return spec.Limits{MaxAge: cmp.Or(o.MaxAge, defaultStoredMaxAge), MaxIdle: cmp.Or(o.MaxIdle, defaultStoredMaxIdle)}
	}
	return spec.Limits{MaxAge: orForever(o.MaxAge), MaxIdle: orForever(o.MaxIdle)}
}

// cacheSpec fills in the defaults. The core holds a Key and a Held, from which
// unwrap gets the user's key and value.
func cacheSpec[Key comparable, Held, K, V any](name string, o *CacheOptions[K, V], unwrap func(Key, Held) (K, V)) spec.Cache[Key, Held] {
	limits := o.limits()
	config := spec.Cache[Key, Held]{
		Name: name, Limits: limits, RefreshAfter: orForever(o.RefreshAfter), NotFoundAge: o.NotFoundAge,
		Capacity: o.capacity(), MinBytes: cmp.Or(o.MinBytes, o.MaxBytes), Strategy: o.Strategy,
		Measured:    o.MaxBytes > 0 || o.Size != nil,
		MaxAttempts: cmp.Or(o.MaxAttempts, defaultMaxAttempts), MaxWaiters: cmp.Or(o.MaxWaiters, defaultMaxWaiters),
		WaiterRetry: o.WaiterRetry, LoadTimeout: cmp.Or(o.LoadTimeout, defaultLoadTimeout),
	}
	if config.Strategy == nil {
		config.Strategy = filter.Adaptive()
	}
	config.Size = func(key Key, held Held) int64 { return memsize.Of(key) + memsize.Of(held) }
	if size := o.Size; size != nil {
		config.Size = func(key Key, held Held) int64 { return size(unwrap(key, held)) }
	}
	if perEntry := o.PerEntry; perEntry != nil {
		config.PerEntry = func(key Key, held Held) spec.Limits {
			own := perEntry(unwrap(key, held))
			own.MaxAge, own.MaxIdle = cmp.Or(own.MaxAge, limits.MaxAge), cmp.Or(own.MaxIdle, limits.MaxIdle)
			return spec.Limits(own)
		}
	}
	return config
}
