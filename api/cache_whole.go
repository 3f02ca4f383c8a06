package api

import (
	"context"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
)

// Stats are a cache's figures in this process. Each is read at a slightly different moment.
type Stats struct {
	// Hits are reads answered from memory, and Misses the rest.
	Hits, Misses int64
	// Loads counts computations, one for each key of a batch. LoadFailures includes Crashes and Timeouts.
	Loads, LoadFailures, Crashes, Timeouts int64
	// Refreshes counts the reloads that RefreshAfter set off.
	Refreshes int64
	// LoadTime is the time spent loading.
	LoadTime time.Duration

	// Entries and Bytes are what memory holds now. Bytes is counted only if
	// MaxBytes or Size is set.
	Entries, Bytes int64
	// Waiters and AwakeActors are the callers and the keys that are busy now.
	Waiters, AwakeActors int64
	// Abandoned is how many loads have been cancelled and have not returned yet. At
	// 10,000, new loads get ErrOverloaded.
	Abandoned int64
	// NotAdmitted counts the values that were returned and found no room.
	Evictions, Expirations, NotAdmitted int64

	// StoreHits counts the loads that the store spared. StoreDiscards counts the
	// stored values that were damaged, or of another Version or type.
	StoreHits, StoreDiscards, StoreErrors int64
	// StoreEvictions counts the entries that this process evicted for MaxStoreBytes.
	StoreEvictions int64

	// StaleServes counts the Misses that got a value past its MaxAge. Refused counts
	// the loads that were held back, as by ErrorBackoff or BreakAfter.
	StaleServes, Refused int64
	// QueuedLoads is how many loads are waiting for their turn now.
	QueuedLoads int64
	// BreakerOpen is true from BreakAfter failures in a row until a probe succeeds.
	BreakerOpen bool
	// A call is spared a load if memory, the store or another's load answers it. TimeSaved
	// is their number times the mean time of a load, and CostSaved the sum of their EntryOptions.Cost.
	TimeSaved time.Duration
	CostSaved float64
}

// untypedCache is the part of a cache.Cache that does not depend on its types.
type untypedCache interface {
	InvalidateTag(context.Context, string) (int, error)
	Clear(context.Context) (int, error)
	Maintain(context.Context) error
	PauseMaintenance() func(context.Context) error
	Counters() (counters *cache.Counters, hits, entries, awake int64)
	Upstream() cache.Upstream
	AwaitRemovals(context.Context) error
	Flights() []engine.Flight
	Abort()
	Stop() error
}

// wholeCache has the methods of Cache and Memo that name no key.
type wholeCache struct {
	whole untypedCache
	table *storeclient.Table
	pid   *actor.PID
	// fleet is nil without Peers.
	fleet *fleet
}

func (c *wholeCache) register(rt *Runtime, component *registry.Component, core untypedCache, route registry.Route, contract func() (*format.Contract, error)) {
	c.whole, c.table = core, component.Table
	if c.fleet != nil {
		route = c.fleet.Route
	}
	if c.pid = rt.registry().Listen(component, route, contract); c.fleet != nil {
		c.fleet.address = component.Address
		c.fleet.Open(component.Address)
	}
	component.Clear, component.Flights, component.Abort, component.Stop = c.Clear, core.Flights, core.Abort, core.Stop
	component.Drain = core.AwaitRemovals
	component.Figures = func() registry.Figures {
		s := c.Stats()
		return registry.Figures{
			Hits: s.Hits, Misses: s.Misses, Loads: s.Loads, LoadFailures: s.LoadFailures, Crashes: s.Crashes, LoadTime: s.LoadTime,
			Evictions: s.Evictions, StoreErrors: s.StoreErrors, Entries: s.Entries, Bytes: s.Bytes, Waiters: s.Waiters, AwakeActors: s.AwakeActors,
			StaleServes: s.StaleServes, Refused: s.Refused, QueuedLoads: s.QueuedLoads, BreakerOpen: s.BreakerOpen, TimeSaved: s.TimeSaved, CostSaved: s.CostSaved,
		}
	}
}

// InvalidateTag removes the entries that carry the tag, and returns how many.
// It also covers the computations in progress whose results turn out to carry it.
//
// Its cost grows with the entries tagged and the computations running. A computation that has
// outlasted 20,000 invalidations of many keys may not be kept.
func (c *wholeCache) InvalidateTag(ctx context.Context, tag string) (int, error) {
	if c.fleet != nil {
		return c.fleet.remove(ctx, &messages.InvalidateTag{Tag: tag})
	}
	return c.whole.InvalidateTag(ctx, tag)
}

// Clear removes every entry, and returns how many. No later call sees a value
// whose computation began before.
//
// Clear, InvalidateTag and InvalidateFunc first wait for the writes in progress.
// If ctx ends that wait, they remove the rest and return its error.
func (c *wholeCache) Clear(ctx context.Context) (int, error) {
	if c.fleet != nil {
		return c.fleet.remove(ctx, &messages.Clear{})
	}
	return c.whole.Clear(ctx)
}

// Maintain returns once pending expiry, eviction, writes and calls of OnRemove are
// done, and the store is pruned. All of that also happens by itself.
//
// A cache prunes its store a second after it starts, and then each minute. It removes a
// thousand expired records at a time, and then gives free space back.
func (c *wholeCache) Maintain(ctx context.Context) error { return c.whole.Maintain(ctx) }

// PauseMaintenance puts off the pruning of the store, as for a bulk operation,
// until resume is called. Pauses may overlap; the last resume maintains the cache once.
func (c *wholeCache) PauseMaintenance() (resume func(context.Context) error) {
	return c.whole.PauseMaintenance()
}

// PID returns the address to which actors send the messages of package messages.
func (c *wholeCache) PID() *actor.PID { return c.pid }

// Stats returns the figures as they stand.
func (c *wholeCache) Stats() Stats {
	n, hits, entries, awake := c.whole.Counters()
	upstream := c.whole.Upstream()
	return Stats{
		Hits: hits, Misses: n.Misses.Load(),
		Loads: n.Loads.Load(), LoadFailures: n.LoadFailures.Load(), Crashes: n.Crashes.Load(), Timeouts: n.Timeouts.Load(),
		Refreshes: n.Refreshes.Load(), LoadTime: time.Duration(n.LoadNanos.Load()),
		Entries: entries, Bytes: n.Bytes.Load(), Waiters: n.Waiters.Load(), AwakeActors: awake, Abandoned: n.Abandoned.Load(),
		Evictions: n.Evictions.Load(), Expirations: n.Expirations.Load(), NotAdmitted: n.Rejections.Load(),
		StoreHits: n.StoreHits.Load(), StoreDiscards: n.StoreDiscards.Load(), StoreErrors: c.table.Failures(), StoreEvictions: n.StoreEvictions.Load(),
		StaleServes: n.StaleServes.Load(), Refused: n.Refused.Load(), QueuedLoads: upstream.QueuedLoads, BreakerOpen: upstream.BreakerOpen,
		TimeSaved: upstream.TimeSaved, CostSaved: upstream.CostSaved,
	}
}

// routeWhole routes the messages that name no key.
func (c *wholeCache) routeWhole(message any, sender registry.Sender) bool {
	switch message := message.(type) {
	case *messages.InvalidateTag:
		tag := message.Tag
		replyAfterRemoval(sender, tag, func(ctx context.Context) (int, error) { return c.whole.InvalidateTag(ctx, tag) })
	case *messages.Clear:
		replyAfterRemoval(sender, "", c.whole.Clear)
	default:
		return false
	}
	return true
}

func replyAfterRemoval(sender registry.Sender, tag string, remove func(context.Context) (int, error)) {
	reply := &messages.Invalidated{Tag: tag}
	sender.ReplyAfter(func(ctx context.Context) (err error) {
		reply.Count, err = remove(ctx)
		return err
	}, func(err error) any {
		reply.Err = err
		return reply
	})
}
