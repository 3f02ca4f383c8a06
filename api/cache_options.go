package api

import (
	"cmp"
	"math"
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/memsize"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const (
	defaultMaxAttempts = 3
	defaultMaxWaiters  = 100_000
	defaultLoadTimeout = 5 * time.Minute
	defaultMaxLoads    = 10_000
	defaultBatchSize   = 100
	defaultBatchWait   = 10 * time.Millisecond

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
	//
	// It must be below MaxAge. After a failed reload, reads try again in a second, and then after
	// twice as long each time, up to a minute. A RefreshAfter outside that range widens it.
	RefreshAfter time.Duration
	// NotFoundAge is how long a loader's ErrNotFound is remembered. Default: not at all.
	//
	// It counts as an entry. From a Store it comes back with the first 4,096 bytes of its text,
	// and matches no other error.
	NotFoundAge time.Duration
	// PerEntry sets the terms of each new value. Neither it nor Size may block or call the cache.
	PerEntry func(K, V) EntryOptions
	// Jitter shortens each value's MaxAge and RefreshAfter by a random share up to
	// this, from 0 to 1. Default: none.
	Jitter float64
	// OnRemove is called once for each value that leaves memory, also at Close, and
	// for each loaded one that is not kept. Calls come one at a time, on a goroutine
	// of their own. Callers who got the value may still be using it. OnRemove may
	// use the cache, but not its Maintain, which waits for it.
	//
	// A panic is logged. While more than 10,000 calls are pending, each new value waits for up to
	// a second. There is no call for a value whose Set was refused, or that a batch returned
	// unasked. Each copy that is read from a Store is a value of its own.
	OnRemove func(K, V, messages.Cause)

	// MaxEntries limits the entries in memory; math.MaxInt is no limit. Default:
	// no limit, or 10,000 with a Store and no MaxBytes.
	MaxEntries int
	// Past MaxBytes in memory, entries are evicted down to MinBytes. Defaults: no
	// limit, and MaxBytes.
	//
	// A larger value is not kept, and evicts only the one that it was to replace. A running load
	// takes no room.
	MaxBytes, MinBytes int64
	// Size returns an entry's bytes. Default: an estimate of the memory that the
	// key and the value hold. With MaxBytes it reads all that they reach, so set
	// Size if any of that may change meanwhile.
	//
	// The estimate leaves out what lies behind functions, unsafe pointers, channels and the types
	// of sync, what the process shares, and the cache's own record of a few hundred bytes.
	Size func(K, V) int64
	// Strategy decides which entries stay within the limits. Default filter.Adaptive().
	//
	// It needs MaxEntries or MaxBytes.
	Strategy filter.Strategy

	// MaxAttempts is how many computations of a key may fail in a row before all
	// its waiters get the error. Default 3.
	MaxAttempts int
	// MaxWaiters is how many callers may wait for one key; more get ErrOverloaded. Default 100,000.
	MaxWaiters int
	// WaiterRetry is how long a caller past MaxWaiters sleeps before it asks
	// again. Default: it gets ErrOverloaded.
	//
	// A caller gets that error anyway if it is a loader, or if a million others are asleep.
	WaiterRetry time.Duration
	// LoadTimeout is when a computation is cancelled and its waiters get
	// ErrTimeout. Default 5 minutes.
	//
	// A late result is discarded. A loader that ignores its cancellation may overlap the next load
	// of its key. That is so here, after an invalidation, and if the key's actor keeps crashing.
	LoadTimeout time.Duration

	// MaxLoads is how many loads may run at once. A batch is one. The others wait
	// in order. Default 10,000.
	//
	// Values in the Store are served without that wait.
	//
	// A load keeps its place until it returns, also while it waits for another process. A loader
	// that waits for another key lends it its place, and shares the place if it stops waiting. A
	// queued load is dropped when its last caller leaves, unless a caller got the stale value.
	// Callers get ErrOverloaded if a million loads are queued, and ErrTimeout if the queue stands
	// still for twice LoadTimeout.
	MaxLoads int
	// StaleFor is how long past its MaxAge a value is kept. It is then returned only
	// if its reload fails, is slow or is held back. Default: not at all.
	//
	// No waiter takes over a failed reload.
	//
	// A stale value still ends at its MaxIdle, and can be evicted. Peek and Entries leave it out.
	// A value that a loader computes from it counts as fresh. In a Store it outlasts a restart,
	// but not any InvalidateFunc after its reload has failed, so prefer tags there.
	StaleFor time.Duration
	// SoftTimeout is how long a reload may take before its callers get the stale
	// value. The reload goes on. It needs StaleFor. Default: they wait.
	//
	// Time in the queue of MaxLoads counts. It does not end the wait of a loader that reads its
	// own cache.
	SoftTimeout time.Duration
	// ErrorBackoff is how long a key is not loaded after a failure. It doubles with
	// each in a row, up to a minute. Default: no wait.
	//
	// An ErrorBackoff above a minute does not double. A success, Set, Invalidate, Clear and the
	// breaker's closing end the wait. Past 100,000 failing keys, further ones get no backoff.
	//
	// An error, a panic and a timeout are failures. ErrNotFound, ErrInvalid, ErrCycle, ErrClosed
	// and a cancellation by the caller or by an invalidation are not.
	ErrorBackoff time.Duration
	// BreakAfter is how many loads may fail in a row before the cache holds all back.
	// One at a time then probes, after each ErrorBackoff or else each second. Default: never.
	//
	// Failures are as for ErrorBackoff. A batch is one, or none if it returned any value. A key
	// that goes on failing after another has succeeded no longer counts, and other keys probe
	// before it. Each process has its own breaker.
	//
	// It also paces loads. At first 64 may run, and each second and each success adds one, so a
	// burst doubles within the time of one load. After an outage 4 may run, and twice as many each
	// second. For four seconds then, a caller whose load is queued gets the stale value at once.
	BreakAfter int

	// LoadMany loads for Get, Call and refreshes, in batches, in place of the cache's
	// function. It has one of these types, which the constructor checks:
	//
	//	func(context.Context, []K) (map[K]V, error) // a key that is left out is not found
	//	func(context.Context, []K) ([]V, error)     // a value for each key, in order
	//
	// The field cannot have the first type itself, as a memo's K need not be comparable.
	//
	// With the second type, an error fails all the keys. GetOrCompute runs its own function alone.
	LoadMany any
	// BatchSize is the most keys in a call of LoadMany. Default 100.
	BatchSize int
	// BatchWait is how long a batch that is not full waits for more keys. Default 10 ms.
	BatchWait time.Duration

	// Store keeps values across restarts and shares them between processes.
	// Default: memory only.
	//
	// Hits are written to it every 5 seconds, or four times within the shortest MaxIdle, and by
	// Maintain and Close. A killed process loses its last hits.
	Store store.Store
	// Codec encodes values for the Store. Default CBOR.
	Codec Codec[V]
	// Version marks stored values, in at most 256 bytes. Those of another version are misses,
	// and stay for the replicas that have it. An invalidation reaches every version.
	//
	// The first version to store a key has its main row. Another's row takes two store calls to
	// read, and counts only while the main row lasts. Rows that no version reads stay until they
	// expire or are cleared. A key within 54 bytes of the size limit has one row for all versions.
	//
	// keyactor's first release overwrites main rows, and its InvalidateFunc drops all that newer
	// replicas stored. For that, a cache may keep a record with the key "keyactor watch", which
	// shows as processing. It does so with a Version, with both StaleFor and PerEntry, or once it
	// has met another version's entry or an argument of 4 KiB.
	Version string
	// Lease is how soon another process takes over the computation of one that
	// died. Default 5 seconds.
	Lease time.Duration
	// Past MaxStoreBytes of keys and values in the Store, this cache's entries that
	// were used longest ago are evicted. Default: no limit.
	//
	// The database adds about 250 bytes an entry.
	//
	// Eviction goes down to nine tenths of the limit, spares permanent entries, and reaches every
	// process's memory. An entry of more than nine tenths is not stored. The Store can be over by
	// a second's writes, and by a tenth for each further process.
	MaxStoreBytes int64

	// Peers share out the keys, so that one process loads and keeps each. Values travel
	// by the Codec. A Store shares them already, so the two do not go together. Default: none.
	Peers Peers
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
	//
	// One that is larger than MaxBytes is not kept.
	Permanent bool
	// Cost is what the value costs to get again, in any unit. Stats.CostSaved adds it
	// up, and [filter.CostAware] evicts by it, or without it by the load time in seconds.
	Cost float64
}

func (o *CacheOptions[K, V]) validate() error {
	return cmp.Or(
		notNegative("MaxAge", o.MaxAge), notNegative("MaxIdle", o.MaxIdle),
		notNegative("RefreshAfter", o.RefreshAfter), notNegative("NotFoundAge", o.NotFoundAge),
		notNegative("MaxEntries", o.MaxEntries), notNegative("MaxBytes", o.MaxBytes), notNegative("MinBytes", o.MinBytes),
		notNegative("MaxAttempts", o.MaxAttempts), notNegative("MaxWaiters", o.MaxWaiters),
		notNegative("WaiterRetry", o.WaiterRetry), notNegative("LoadTimeout", o.LoadTimeout),
		checkLease(o.Lease), o.validateProtection(),
		require(o.Peers == nil || o.Store == nil, "Peers and Store do not go together: a Store already shares loads and invalidations"),
		require(o.Jitter >= 0 && o.Jitter <= 1, "Jitter (%v) must be from 0 to 1", o.Jitter),
		notNegative("MaxStoreBytes", o.MaxStoreBytes), require(o.MaxStoreBytes == 0 || o.Store != nil, "MaxStoreBytes needs a Store"),
		require(o.MinBytes <= o.MaxBytes, "MinBytes (%d) must not exceed MaxBytes (%d)", o.MinBytes, o.MaxBytes),
		require(o.RefreshAfter < o.MaxAge || o.MaxAge == 0 || o.RefreshAfter == Forever || o.PerEntry != nil,
			"RefreshAfter (%v) must be less than MaxAge (%v)", o.RefreshAfter, o.MaxAge),
		require(o.Strategy == nil || o.capacity() != filter.Capacity{}, "Strategy needs MaxEntries or MaxBytes"),
		require(len(o.Version) <= maxVersionSize, "Version has %d bytes; the limit is %d", len(o.Version), maxVersionSize),
	)
}

func (o *CacheOptions[K, V]) validateProtection() error {
	return cmp.Or(
		notNegative("MaxLoads", o.MaxLoads), notNegative("StaleFor", o.StaleFor), notNegative("SoftTimeout", o.SoftTimeout),
		notNegative("ErrorBackoff", o.ErrorBackoff), notNegative("BreakAfter", o.BreakAfter),
		notNegative("BatchSize", o.BatchSize), notNegative("BatchWait", o.BatchWait),
		require(o.SoftTimeout == 0 || o.StaleFor > 0, "SoftTimeout needs StaleFor"),
		require(o.LoadMany != nil || o.BatchSize == 0 && o.BatchWait == 0, "BatchSize and BatchWait need LoadMany"),
		require(o.LoadMany == nil || cmp.Or(o.BatchWait, defaultBatchWait) < cmp.Or(o.LoadTimeout, defaultLoadTimeout),
			"BatchWait (%v) must be less than LoadTimeout", cmp.Or(o.BatchWait, defaultBatchWait)),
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

func (o *CacheOptions[K, V]) limits() cache.Limits {
	if o.Store != nil {
		return cache.Limits{MaxAge: cmp.Or(o.MaxAge, defaultStoredMaxAge), MaxIdle: cmp.Or(o.MaxIdle, defaultStoredMaxIdle)}
	}
	return cache.Limits{MaxAge: orForever(o.MaxAge), MaxIdle: orForever(o.MaxIdle)}
}

// cacheSpec fills in the defaults. The core holds a Key and a Held, from which
// unwrap gets the user's key and value.
func cacheSpec[Key comparable, Held, K, V any](name string, o *CacheOptions[K, V], unwrap func(Key, Held) (K, V)) cache.Config[Key, Held] {
	config := cache.Config[Key, Held]{Settings: cache.Settings{
		Name: name, Limits: o.limits(), RefreshAfter: orForever(o.RefreshAfter), NotFoundAge: o.NotFoundAge,
		Capacity: o.capacity(), MinBytes: cmp.Or(o.MinBytes, o.MaxBytes), Strategy: o.Strategy,
		Measured:    o.MaxBytes > 0 || o.Size != nil,
		MaxAttempts: cmp.Or(o.MaxAttempts, defaultMaxAttempts), MaxWaiters: cmp.Or(o.MaxWaiters, defaultMaxWaiters),
		WaiterRetry: o.WaiterRetry, LoadTimeout: cmp.Or(o.LoadTimeout, defaultLoadTimeout),
		MaxLoads: cmp.Or(o.MaxLoads, defaultMaxLoads), StaleFor: o.StaleFor, SoftTimeout: orForever(o.SoftTimeout),
		ErrorBackoff: o.ErrorBackoff, BreakAfter: o.BreakAfter, Jitter: o.Jitter, MaxStoreBytes: o.MaxStoreBytes,
		BatchSize: cmp.Or(o.BatchSize, defaultBatchSize), BatchWait: cmp.Or(o.BatchWait, defaultBatchWait),
	}}
	if onRemove := o.OnRemove; onRemove != nil {
		config.OnRemove = func(key Key, held Held, cause messages.Cause) {
			userKey, value := unwrap(key, held)
			onRemove(userKey, value, cause)
		}
	}
	if config.Strategy == nil {
		config.Strategy = filter.Adaptive()
	}
	config.Size = func(key Key, held Held) int64 { return memsize.Of(key) + memsize.Of(held) }
	if !config.Measured {
		// Only an event asks for the size then. The application may be changing what
		// the value reaches, and to read a map during a write ends the process.
		config.Size = func(key Key, held Held) int64 { return memsize.Shallow(key) + memsize.Shallow(held) }
	}
	if size := o.Size; size != nil {
		config.Size = func(key Key, held Held) int64 { return size(unwrap(key, held)) }
	}
	if perEntry := o.PerEntry; perEntry != nil {
		config.PerEntry = func(key Key, held Held) cache.Limits {
			return cache.Limits(perEntry(unwrap(key, held)))
		}
	}
	return config
}
