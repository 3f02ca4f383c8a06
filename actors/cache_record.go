package actors

import (
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/resident"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

const (
	maxTagSize = 1024
	maxTags    = 10_000
)

// record is what a sleeping key leaves behind. Once published it changes only
// in its atomic fields and in those that say who owns them.
type record[K comparable, V any] struct {
	marks   resident.Marks
	created int64
	// extras is shared by a cache's plain records, which keeps them small.
	extras   *extras
	value    V
	deadline supervisor.Deadline[K]
	entry    *filter.Entry
}

type extras struct {
	// dueAge is the age from which a hit must look closer: to refresh, or because
	// the record has expired. It changes only where RefreshAfter is set.
	dueAge atomic.Int64
	// Either is host.Never for no limit.
	maxIdle, maxAge time.Duration

	// notFound is the remembered answer, in place of a value.
	notFound error
	tags     []string
	size     int64
	// disk is nil in a cache without a store.
	disk *diskCopy
	// failedRefreshes belongs to the key's actor.
	failedRefreshes int32
	permanent       bool
}

// memoized is a memo's value. No type of a user's can pass for one, since it
// cannot name resident.Key.
type memoized interface {
	spec.Described
	SetArgument(resident.Key)
}

// Key implements [resident.Record].
func (r *record[K, V]) Key() any {
	if result, ok := any(&r.value).(memoized); ok {
		return result.Argument()
	}
	return r.deadline.Key
}

// Marks implements [resident.Record].
func (r *record[K, V]) Marks() *resident.Marks { return &r.marks }

// end returns when the record expires unless it is read again.
func (r *record[K, V]) end() int64 {
	return min(host.After(r.created, r.extras.maxAge), host.After(r.marks.Last(), r.extras.maxIdle))
}

// newRecord runs users' callbacks, so it belongs on a worker.
func (c *Cache[K, V]) newRecord(key K, value V) (*record[K, V], error) {
	limits := c.config.Limits
	if c.config.PerEntry != nil {
		limits = c.config.PerEntry(key, value)
		if err := checkTags(limits.Tags); err != nil {
			return nil, err
		}
		limits.Tags = slices.Compact(slices.Sorted(slices.Values(limits.Tags)))
	}
	return c.recordOf(key, value, limits, 0), nil
}

func (c *Cache[K, V]) recordOf(key K, value V, limits spec.Limits, age time.Duration) *record[K, V] {
	r := c.blankRecord(key, age)
	r.value, r.extras = value, c.plain
	if c.plain == nil || limits.MaxAge != c.plain.maxAge || limits.MaxIdle != c.plain.maxIdle || len(limits.Tags) > 0 || limits.Permanent {
		r.extras = newExtras(limits, c.config.RefreshAfter)
	}
	if c.config.Measured {
		r.extras.size = max(c.config.Size(key, value), 0)
	}
	return r
}

// plainExtras returns nil if each record of the cache needs extras of its own.
func plainExtras[K comparable, V any](config *spec.Cache[K, V]) *extras {
	if config.Measured || config.Storage != nil || config.RefreshAfter != host.Never {
		return nil
	}
	return newExtras(config.Limits, host.Never)
}

func newExtras(limits spec.Limits, refreshAfter time.Duration) *extras {
	more := &extras{maxAge: limits.MaxAge, maxIdle: limits.MaxIdle, tags: limits.Tags, permanent: limits.Permanent}
	more.dueAge.Store(int64(min(limits.MaxAge, refreshAfter)))
	return more
}

// notFoundSize stands for the memory of a record that has no value to measure.
const notFoundSize = 200

func (c *Cache[K, V]) notFoundRecord(key K, answer error, age time.Duration) *record[K, V] {
	r := c.blankRecord(key, age)
	if result, ok := any(&r.value).(memoized); ok {
		result.SetArgument(c.describe(key))
	}
	r.extras = &extras{maxAge: c.config.NotFoundAge, maxIdle: host.Never, notFound: answer}
	// The hit path gives only values, and may see any age: it reads the clock first.
	r.extras.dueAge.Store(math.MinInt64)
	if c.config.Measured {
		r.extras.size = min(notFoundSize, c.config.Capacity.Bytes)
	}
	return r
}

func (c *Cache[K, V]) blankRecord(key K, age time.Duration) *record[K, V] {
	now := c.env.Now()
	r := &record[K, V]{created: now - int64(age)}
	r.deadline.Key = key
	r.marks.Begin(now)
	return r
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

func (c *Cache[K, V]) entryOf(r *record[K, V]) spec.Entry[K, V] {
	more := r.extras
	entry := spec.Entry[K, V]{
		Key: r.deadline.Key, Value: r.value, Hits: r.marks.Count(), Size: more.size,
		Limits:    spec.Limits{MaxAge: more.maxAge, MaxIdle: more.maxIdle, Tags: slices.Clone(more.tags), Permanent: more.permanent},
		CreatedAt: c.env.Time(r.created), ExpiresAt: c.env.Time(r.end()),
	}
	if entry.Hits > 0 {
		entry.LastHit = c.env.Time(r.marks.Last())
	}
	return entry
}
