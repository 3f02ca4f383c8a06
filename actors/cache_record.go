package actors

import (
	"fmt"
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
	marks resident.Marks
	// due is when a hit must look closer: to refresh, or because the record has expired.
	due   atomic.Int64
	value V
	// maxIdle is host.Never for no limit, as is expires.
	maxIdle          time.Duration
	created, expires int64
	deadline         supervisor.Deadline[K]
	entry            *filter.Entry
	// extras is nil for a plain record, which keeps it small.
	extras *extras
}

type extras struct {
	// notFound is the remembered answer, in place of a value.
	notFound  error
	tags      []string
	size      int64
	permanent bool
	// failedRefreshes belongs to the key's actor.
	failedRefreshes int
	// disk is nil in a cache without a store.
	disk *diskCopy
}

var noExtras extras

// Key implements [resident.Record].
func (r *record[K, V]) Key() any {
	if described, ok := any(&r.value).(spec.Described); ok {
		return described.Argument()
	}
	return r.deadline.Key
}

// Marks implements [resident.Record].
func (r *record[K, V]) Marks() *resident.Marks { return &r.marks }

// more returns the extras for reading.
func (r *record[K, V]) more() *extras {
	if r.extras == nil {
		return &noExtras
	}
	return r.extras
}

// extend returns the extras for writing, before publication.
func (r *record[K, V]) extend() *extras {
	if r.extras == nil {
		r.extras = &extras{}
	}
	return r.extras
}

// end returns when the record expires unless it is read again.
func (r *record[K, V]) end() int64 {
	return min(r.expires, host.After(r.marks.LastHit.Load(), r.maxIdle))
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
	r := c.blankRecord(key, limits.MaxAge, age)
	r.value, r.maxIdle = value, limits.MaxIdle
	r.due.Store(min(r.expires, host.After(r.created, c.config.RefreshAfter)))
	if len(limits.Tags) > 0 || limits.Permanent || c.config.RefreshAfter != host.Never {
		r.extras = &extras{tags: limits.Tags, permanent: limits.Permanent}
	}
	if c.config.Measured {
		r.extend().size = max(c.config.Size(key, value), 0)
	}
	return r
}

// notFoundSize stands for the memory of a record that has no value to measure.
const notFoundSize = 200

func (c *Cache[K, V]) notFoundRecord(key K, answer error, age time.Duration) *record[K, V] {
	r := c.blankRecord(key, c.config.NotFoundAge, age)
	r.extras = &extras{notFound: answer}
	if c.config.Measured {
		r.extras.size = min(notFoundSize, c.config.Capacity.Bytes)
	}
	return r
}

func (c *Cache[K, V]) blankRecord(key K, maxAge, age time.Duration) *record[K, V] {
	now := c.env.Now()
	r := &record[K, V]{created: now - int64(age), maxIdle: host.Never}
	r.expires = host.After(r.created, maxAge)
	r.deadline.Key = key
	r.marks.LastHit.Store(now)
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
	more := r.more()
	entry := spec.Entry[K, V]{
		Key: r.deadline.Key, Value: r.value, Hits: r.marks.Count(), Size: more.size,
		Limits:    spec.Limits{MaxAge: host.Never, MaxIdle: r.maxIdle, Tags: slices.Clone(more.tags), Permanent: more.permanent},
		CreatedAt: c.env.Time(r.created), ExpiresAt: c.env.Time(r.end()),
	}
	if r.expires != host.Never {
		entry.MaxAge = time.Duration(r.expires - r.created)
	}
	if entry.Hits > 0 {
		entry.LastHit = c.env.Time(r.marks.LastHit.Load())
	}
	return entry
}
