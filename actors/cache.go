package actors

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/resident"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/internal/tally"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

// Cache is the keys of one cache, memo or paginator: their records, and their actors.
type Cache[K comparable, V any] struct {
	env     *host.Env
	records *xsync.Map[K, *record[K, V]]
	// trustedUntil is when the records stop counting as in step with the store.
	trustedUntil *atomic.Int64
	// safeAge is an age below which no record is due or idle. It spares most hits
	// a look at the record's extras, which is a cache miss unless they are shared.
	safeAge lowest
	hits    tally.Counter
	filter  *resident.Filter[filter.Entry]
	keys    *supervisor.Supervisor[K]
	disk    *disk[K, V]
	config  spec.Cache[K, V]
	plain   *extras

	tags     tagIndex[*record[K, V]]
	counters spec.CacheCounters
	// entries is exact. The map's own size is a sum of stripes, which can show
	// more entries than there ever were.
	entries atomic.Int64
	// toldWrites counts the writes that actors have sent and had no reply to.
	toldWrites atomic.Int64
	sleepers   atomic.Int64
}

// NewCache starts a cache's actors.
func NewCache[K comparable, V any](env *host.Env, config spec.Cache[K, V]) (*Cache[K, V], error) {
	c := &Cache[K, V]{env: env, config: config, records: xsync.NewMap[K, *record[K, V]](), hits: tally.New(), plain: plainExtras(&config)}
	c.trustedUntil = &atomic.Int64{}
	c.trustedUntil.Store(host.Never)
	c.safeAge.Store(host.Never)
	if config.Capacity != (filter.Capacity{}) {
		var err error
		c.filter, err = resident.StartFilter(env, resident.Config[filter.Entry, filter.Strategy]{
			Name: config.Name, Records: residents[K, V]{c}, Strategy: config.Strategy,
			MaxEntries: config.Capacity.Entries, MaxBytes: config.Capacity.Bytes, MinBytes: config.MinBytes,
		})
		if err != nil {
			return nil, fmt.Errorf("the Strategy failed: %w", err)
		}
	}
	c.keys = supervisor.Start(env, config.Name, c.newKey)
	if config.Storage != nil {
		c.attachDisk()
	}
	return c, nil
}

// Maintain returns once pending expiry, eviction and writes are done.
func (c *Cache[K, V]) Maintain(ctx context.Context) error {
	if err := c.env.Admit(ctx); err != nil {
		return err
	}
	if err := c.keys.DeliverDue(ctx); err != nil {
		return err
	}
	if c.filter != nil {
		if err := c.filter.Flush(ctx); err != nil {
			return err
		}
	}
	if c.disk != nil {
		return c.disk.maintain(ctx)
	}
	return nil
}

// Counters returns the totals and gauges, with the three that are computed on demand.
func (c *Cache[K, V]) Counters() (counters *spec.CacheCounters, hits, entries, awake int64) {
	return &c.counters, c.hits.Sum(), c.entries.Load(), c.keys.Awake()
}

// Flights lists the computations in progress.
func (c *Cache[K, V]) Flights() []spec.Flight {
	flights := takeCensus(c.keys)
	for i := range flights {
		key, _ := flights[i].Key.(K)
		flights[i].Key = c.describe(key)
	}
	return flights
}

// Halt cancels running work and answers its callers.
func (c *Cache[K, V]) Halt() { c.keys.Halt() }

// Stop follows Halt. It stops the actors and writes what is pending.
func (c *Cache[K, V]) Stop() (err error) {
	c.keys.Stop()
	if c.filter != nil {
		c.filter.Stop()
	}
	if c.disk != nil {
		err = c.disk.flushHits(context.Background())
	}
	return err
}

func (c *Cache[K, V]) send(key K, r request) {
	if !c.keys.Send(key, r) {
		r.refuse(messages.ErrClosed)
	}
}

func (c *Cache[K, V]) describe(key K) any {
	if c.config.Describe != nil {
		return c.config.Describe(key)
	}
	return key
}
