package cache

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/hitcount"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

const (
	maxTagSize = 1024
	maxTags    = 10_000
	maxLuck    = math.MaxUint16
)

// record is what a sleeping key leaves behind. Once published it changes only
// in its atomic fields and in those that say who owns them. Its value lies before it: see holder.
type record[K comparable] struct {
	marks   hitcount.Marks
	created int64
	// terms is shared by a cache's plain records, which keeps them small.
	terms    *terms
	deadline supervisor.Deadline[K]
	entry    *filter.Entry
}

type terms struct {
	// dueAge is the age from which a hit must look closer: to refresh, or because
	// the record has expired. It changes only where RefreshAfter is set.
	dueAge atomic.Int64
	// Either is engine.Never for no limit.
	maxIdle, maxAge time.Duration

	// notFound is the remembered answer, in place of a value.
	notFound error
	tags     []string
	size     int64
	cost     float64
	// stored is nil in a cache without a store.
	stored *storedCopy
	// failedRefreshes belongs to the key's actor.
	failedRefreshes int32
	// luck is the part of Jitter by which the ages are shortened, out of maxLuck.
	luck      uint16
	permanent bool
}

// end returns when the record expires unless it is read again.
func (r *record[K]) end() int64 { return min(r.ageEnd(), r.idleEnd()) }

func (r *record[K]) ageEnd() int64 { return engine.After(r.created, r.terms.maxAge) }

func (r *record[K]) idleEnd() int64 { return engine.After(r.marks.Last(), r.terms.maxIdle) }

func (r *record[K]) dueOrIdle(now int64) bool {
	return now-r.created >= r.terms.dueAge.Load() || r.marks.IdleFor(r.terms.maxIdle, now)
}

// newRecord completes the record of a value. It runs users' callbacks, so it belongs
// on a worker. maxAge is the call's own, or zero.
func (c *Core[K]) newRecord(key K, value *record[K], maxAge time.Duration) (*record[K], error) {
	var limits Limits
	if c.config.PerEntry != nil {
		limits = c.config.PerEntry(key, value)
		if err := cmp.Or(checkTags(limits.Tags), checkCost(limits.Cost)); err != nil {
			return nil, err
		}
		limits.Tags = slices.Compact(slices.Sorted(slices.Values(limits.Tags)))
	}
	limits.MaxAge = cmp.Or(shorter(cmp.Or(limits.MaxAge, maxAge), maxAge), c.config.Limits.MaxAge)
	limits.MaxIdle = cmp.Or(limits.MaxIdle, c.config.Limits.MaxIdle)
	var luck uint16
	if c.config.Jitter > 0 {
		luck = rand.N[uint16](maxLuck)
		limits.MaxAge = c.jittered(limits.MaxAge, luck)
	}
	return c.recordOf(key, value, limits, 0, luck), nil
}

func (c *Core[K]) jittered(age time.Duration, luck uint16) time.Duration {
	if luck == 0 || age == engine.Never {
		return age
	}
	return age - time.Duration(float64(age)*c.config.Jitter*float64(luck)/maxLuck)
}

// shorter lowers a limit to another, unless that is zero.
func shorter(limit, other time.Duration) time.Duration { return min(limit, cmp.Or(other, limit)) }

func (c *Core[K]) recordOf(key K, r *record[K], limits Limits, age time.Duration, luck uint16) *record[K] {
	c.stamp(r, key, age)
	r.terms = c.plain
	if c.plain == nil || limits.MaxAge != c.plain.maxAge || limits.MaxIdle != c.plain.maxIdle || len(limits.Tags) > 0 || limits.Permanent || limits.Cost != 0 {
		r.terms = newTerms(limits, c.jittered(c.config.RefreshAfter, luck))
		r.terms.luck = luck
	}
	if c.config.Measured {
		r.terms.size = max(c.config.Size(key, r), 0)
	}
	return r
}

// plainTerms returns nil if each record of the cache needs terms of its own.
func plainTerms[K comparable](config *Config[K, *record[K]]) *terms {
	if config.Measured || config.Storage != nil || config.RefreshAfter != engine.Never {
		return nil
	}
	return newTerms(config.Limits, engine.Never)
}

func newTerms(limits Limits, refreshAfter time.Duration) *terms {
	more := &terms{maxAge: limits.MaxAge, maxIdle: limits.MaxIdle, tags: limits.Tags, permanent: limits.Permanent, cost: limits.Cost}
	more.dueAge.Store(int64(min(limits.MaxAge, refreshAfter)))
	return more
}

// notFoundSize stands for the memory of a record that has no value to measure.
const notFoundSize = 200

func (c *Core[K]) notFoundRecord(key K, answer error, maxAge, age time.Duration) *record[K] {
	r := c.values.blank()
	c.stamp(r, key, age)
	if result, ok := c.values.whole(r).memoized(); ok {
		result.SetArgument(c.describe(key))
	}
	r.terms = &terms{maxAge: maxAge, maxIdle: engine.Never, notFound: answer}
	// The hit path gives only values, and may see any age: its clock can be behind.
	r.terms.dueAge.Store(math.MinInt64)
	if c.config.Measured {
		r.terms.size = min(notFoundSize, c.config.Capacity.Bytes)
	}
	return r
}

func (c *Core[K]) stamp(r *record[K], key K, age time.Duration) {
	now := c.env.Now()
	r.created, r.deadline.Key = now-int64(age), key
	r.marks.Begin(now)
}

func checkCost(cost float64) error {
	if cost < 0 || math.IsNaN(cost) || math.IsInf(cost, 0) {
		return fmt.Errorf("%w: an entry's Cost is %v; it must be finite and not negative", messages.ErrInvalid, cost)
	}
	return nil
}

func checkTags(tags []string) error {
	if len(tags) > maxTags {
		return fmt.Errorf("%w: an entry has %d tags; the limit is %d", messages.ErrInvalid, len(tags), maxTags)
	}
	for _, tag := range tags {
		if tag == "" || len(tag) > maxTagSize {
			return fmt.Errorf("%w: a tag has %d bytes; it must have 1 to %d", messages.ErrInvalid, len(tag), maxTagSize)
		}
	}
	return nil
}

func (c *Core[K]) entryOf(r *record[K]) Entry[K, *record[K]] {
	more := r.terms
	entry := Entry[K, *record[K]]{Key: r.deadline.Key, Value: r}
	entry.History = History{
		Hits: r.marks.Count(), Size: more.size,
		Limits:    Limits{MaxAge: more.maxAge, MaxIdle: more.maxIdle, Tags: slices.Clone(more.tags), Permanent: more.permanent, Cost: more.cost},
		CreatedAt: c.env.Time(r.created), ExpiresAt: c.env.Time(r.end()),
	}
	entry.Stale = c.env.Now() >= r.ageEnd()
	if entry.Hits > 0 {
		entry.LastHit = c.env.Time(r.marks.Last())
	}
	return entry
}

// keyOf returns the record's key as the user knows it.
func (c *Core[K]) keyOf(r *record[K]) any { return c.values.whole(r).Key() }
