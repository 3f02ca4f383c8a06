package cache

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"math"
	"sync"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/actors/cache/internal/upstream"
	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/hitcount"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

// Core is the keys of one cache, memo or paginator: their records, and their actors. It does not
// know the type of the values, so a program compiles it once for each type of key.
type Core[K comparable] struct {
	env   *engine.Env
	clock engine.QuickClock
	// freshUntil is trustedUntil for the hit path, which it closes if the strategy checks reads.
	freshUntil *atomic.Int64
	// safeAge is an age below which no record is due or idle. It spares most hits
	// a look at the record's terms, which is a cache miss unless they are shared.
	safeAge lowest
	hits    hitcount.Counter
	// followsHits is true if the strategy is told of reads, or once a record has a cost.
	followsHits atomic.Bool
	filter      *filter.Actor
	keys        *supervisor.Supervisor[K]
	tier        *storeTier[K]
	config      Config[K, *record[K]]
	values      values[K]
	plain       *terms
	// trustedUntil is when the records stop counting as in step with the store.
	trustedUntil *atomic.Int64

	records  index[K]
	tags     tagIndex[*record[K]]
	counters Counters
	// toldWrites counts the writes that actors have sent and had no reply to.
	toldWrites atomic.Int64
	sleepers   atomic.Int64

	invalidations invalidationLog
	// sweeps counts the invalidations of many keys that are under way.
	sweeps atomic.Int64
	// batches counts those that have runs on board, or may get some. Without one, no key dozes.
	batches atomic.Int64
	dozers  *xsync.Map[K, *dozer[K]]
	pool    pool[K]

	loads    *upstream.Gate
	breaker  *upstream.Breaker
	setbacks setbacks[K]
	removals removals[K]
	// spareGets is not global, because a channel of testing/synctest must stay in its bubble.
	spareGets sync.Pool
	costSaved sum
}

func (c *Core[K]) start(env *engine.Env, config Config[K, *record[K]], values values[K]) error {
	c.env, c.config, c.values, c.plain = env, config, values, plainTerms(&config)
	c.clock.Start(env)
	c.records.init()
	c.hits = hitcount.New()
	c.invalidations.seed, c.dozers = maphash.MakeSeed(), xsync.NewMap[K, *dozer[K]]()
	c.trustedUntil = &atomic.Int64{}
	c.trustedUntil.Store(engine.Never)
	c.safeAge.Store(engine.Never)
	c.removals.cache, c.removals.backlog.Low = c, maxRemovals
	c.loads = upstream.NewGate(env, config.MaxLoads)
	if config.BreakAfter > 0 {
		c.breaker = upstream.NewBreaker(c.loads, config.BreakAfter, cmp.Or(config.ErrorBackoff, firstBackoff))
	}
	if config.ErrorBackoff > 0 {
		c.setbacks.byKey = xsync.NewMap[K, *setback[K]]()
	}
	if config.Capacity != (filter.Capacity{}) {
		var err error
		c.filter, err = filter.StartActor(env, filter.ActorConfig{
			Name: config.Name, Strategy: config.Strategy, Capacity: config.Capacity, MinBytes: config.MinBytes,
			Residents: c.residents, Evict: c.evict,
		})
		if err != nil {
			return fmt.Errorf("the Strategy failed: %w", err)
		}
		c.followsHits.Store(c.filter.WantsReads())
	}
	c.keys = supervisor.Start(env, config.Name, c.newKey)
	if config.Storage != nil {
		c.attachStore()
	}
	if c.freshUntil = c.trustedUntil; c.checksReads() {
		c.freshUntil = &atomic.Int64{}
		c.freshUntil.Store(math.MinInt64)
	}
	return nil
}

// Maintain returns once pending expiry, eviction and writes are done.
func (c *Core[K]) Maintain(ctx context.Context) error {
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
	if c.tier != nil {
		if err := c.tier.maintain(ctx); err != nil {
			return err
		}
	}
	return c.AwaitRemovals(ctx)
}

// Counters returns the totals and gauges, with the three that are computed on demand.
func (c *Core[K]) Counters() (counters *Counters, hits, entries, awake int64) {
	return &c.counters, c.hits.Sum(), c.records.count.Load(), c.keys.Awake()
}

// Flights lists the computations in progress.
func (c *Core[K]) Flights() []engine.Flight {
	flights := append(running.TakeCensus(c.keys), c.dozingFlights()...)
	for i := range flights {
		key, _ := flights[i].Key.(K)
		flights[i].Key = c.describe(key)
	}
	return flights
}

// Abort cancels running work and answers its callers.
func (c *Core[K]) Abort() {
	c.keys.Abort()
	c.abortDozers()
	c.abortPool()
}

// Stop follows Abort. It stops the actors and writes what is pending.
func (c *Core[K]) Stop() (err error) {
	c.keys.Stop()
	if c.filter != nil {
		c.filter.Stop()
	}
	if c.tier != nil {
		err = c.tier.flushHits(context.Background())
	}
	if c.config.OnRemove != nil {
		c.removeAll()
	}
	return err
}

func (c *Core[K]) send(key K, r waiting.Request) {
	if !c.keys.Send(key, r) {
		r.Refuse(messages.ErrClosed)
	}
}

func (c *Core[K]) describe(key K) any {
	if c.config.Describe != nil {
		return c.config.Describe(key)
	}
	return key
}
