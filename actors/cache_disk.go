package actors

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/durable"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/resident"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Those who wait for another process look again after firstPoll, and then
// after twice as long each time, up to lastPoll.
const (
	firstPoll = 10 * time.Millisecond
	lastPoll  = 250 * time.Millisecond
)

// settledElsewhere hints that another process has ended its claim on the key.
type settledElsewhere struct{}

// disk is a cache's second tier. Its methods block, so only workers and callers use them.
type disk[K comparable, V any] struct {
	cache  *Cache[K, V]
	format *spec.Storage[K, V]
	table  *durable.Table
	hits   hitLog
	// pauses counts the bulk operations that have put maintenance off.
	pauses atomic.Int64
}

// diskCopy ties a record to the store.
type diskCopy struct {
	key []byte
	// readAt is a time at which the record was known to be current.
	readAt int64
	saved  bool
	// marks are the record's, while that is in the store and in memory.
	marks atomic.Pointer[resident.Marks]
	// flushed is how many of the record's hits the store has been told of.
	flushed atomic.Int64
	// next belongs to the hitLog.
	next *diskCopy
}

func (r *record[K, V]) saved() bool { return r.extras.disk != nil && r.extras.disk.saved }

// noteSaved says that the store has the tied record, and is to learn of its hits.
func (r *record[K, V]) noteSaved() {
	r.extras.disk.saved = true
	r.extras.disk.marks.Store(&r.marks)
	r.marks.Watch()
}

// untie keeps the log of hits from holding on to a record that has left memory. It accepts nil.
func (c *diskCopy) untie() {
	if c != nil {
		c.marks.Store(nil)
	}
}

func (c *Cache[K, V]) attachDisk() {
	d := &disk[K, V]{cache: c, format: c.config.Storage, table: c.config.Storage.Table}
	c.disk, c.trustedUntil = d, d.table.TrustedUntil()
	d.table.Start(d.onChange)
	d.startUpkeep()
}

// load gives the run its record: from the store, or computed under a claim, or,
// since a cache fails open, computed without the store.
func (d *disk[K, V]) load(r *run[K, V]) error {
	key, err := d.format.EncodeKey(r.key)
	if err != nil {
		return err
	}
	claim := store.Content{Key: key, Token: d.cache.env.NewToken(), Node: d.cache.env.Node}
	var seen store.Record
	var discarded string
	for wait := firstPoll; !d.table.Hanging(); wait = min(2*wait, lastPoll) {
		readAt := d.cache.env.Now()
		if seen, err = d.table.Get(r.Context, key); err != nil {
			break
		}
		if seen.Token != discarded && d.adopt(r, &seen, readAt) {
			return nil
		}
		discarded = seen.Token
		// A claim that is lost asks the store for word when the winner has finished.
		if !seen.Leased() || wait == firstPoll {
			if seen, err = d.table.Claim(r.Context, claim, seen.Token); err != nil {
				defer d.giveUpLater(claim)
				break
			}
			if seen.Token == claim.Token {
				return d.computeClaimed(r, claim, seen.State)
			}
		}
		// A batch must not wait for another process, which may be waiting for it.
		r.turn.ticket.pass()
		r.pause(wait)
	}
	if err = context.Cause(r.Context); err != nil {
		return err
	}
	if err = r.compute(); err == nil {
		d.tie(r.record, key, d.cache.env.Now())
	}
	return err
}

func (r *run[K, V]) pause(wait time.Duration) {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-r.nudged:
	case <-r.Done():
	}
}

// adopt makes a stored entry the run's record, if it will do.
func (d *disk[K, V]) adopt(r *run[K, V], stored *store.Record, readAt int64) bool {
	c, age := d.cache, max(stored.Now.Sub(stored.CreatedAt), 0)
	switch {
	case stored.State == messages.StateFailed && stored.Version == d.format.Version && age < c.config.NotFoundAge:
		r.record = c.notFoundRecord(r.key, messages.ErrNotFound, age)
	case stored.State == messages.StateCompleted:
		limits := d.limitsOf(stored)
		if age >= limits.MaxAge || (r.turn.stale != nil && age >= c.config.RefreshAfter) {
			return false
		}
		// Size may panic on a memo's argument that could not be stored, and so is zero.
		value, ok := d.decode(stored)
		if !ok || host.Guard(func() error { r.record = c.recordOf(r.key, value, limits, age); return nil }) != nil {
			c.counters.StoreDiscards.Add(1)
			return false
		}
	default:
		return false
	}
	c.counters.StoreHits.Add(1)
	d.tie(r.record, stored.Key, readAt)
	if r.record.noteSaved(); r.record.marks.Mark(r.record.marks.Last()) {
		d.hits.list(r.record.extras.disk)
	}
	return true
}

// limitsOf returns the stored terms, or the cache's where those have been lowered since.
func (d *disk[K, V]) limitsOf(stored *store.Record) spec.Limits {
	limits := spec.Limits{MaxAge: fromStored(stored.MaxAge), MaxIdle: fromStored(stored.MaxIdle), Tags: stored.Tags, Permanent: stored.Permanent}
	if config := &d.cache.config; config.PerEntry == nil {
		limits.MaxAge = min(limits.MaxAge, config.Limits.MaxAge)
	}
	return limits
}

func fromStored(limit time.Duration) time.Duration {
	if limit == 0 {
		return host.Never
	}
	return limit
}

func toStored(limit time.Duration) time.Duration {
	if limit == host.Never {
		return 0
	}
	// Zero would mean no limit.
	return max(limit, time.Microsecond)
}

func (d *disk[K, V]) decode(stored *store.Record) (value V, ok bool) {
	if stored.Version != d.format.Version || stored.Codec != d.format.Codec {
		return value, false
	}
	err := host.Guard(func() error {
		raw, err := payload.Unpack(stored.Value)
		if err == nil {
			value, err = d.format.Decode(stored, raw)
		}
		return err
	})
	return value, err == nil
}

func (d *disk[K, V]) tie(r *record[K, V], key []byte, readAt int64) {
	d.hits.noteIdleLimit(r.extras.maxIdle)
	r.extras.disk = &diskCopy{key: key, readAt: readAt}
}

// computeClaimed computes and stores a value. The claim ends with the write, or
// with the run, which comes first for a loader that ignores its timeout.
func (d *disk[K, V]) computeClaimed(r *run[K, V], claim store.Content, found messages.State) error {
	giveUp := sync.OnceFunc(func() { d.giveUp(claim, found) })
	stop := context.AfterFunc(r.Context, func() { d.cache.env.Go(func() error { giveUp(); return nil }, func(error) {}) })
	ended := false
	defer func() {
		if stop(); ended {
			d.table.Forget(claim.Token)
		} else {
			giveUp()
		}
	}()
	if err := r.compute(); err != nil {
		return err
	}
	d.tie(r.record, claim.Key, d.cache.env.Now())
	if r.Err() != nil {
		return nil
	}
	err := d.save(r.record, claim.Token)
	ended, r.overtaken = err == nil, errors.Is(err, store.ErrConflict)
	return nil
}

// giveUp ends a claim that will write nothing. If that fails, its lease runs out.
func (d *disk[K, V]) giveUp(claim store.Content, found messages.State) {
	d.table.Forget(claim.Token)
	ctx := context.Background()
	if found == messages.StateProcessing {
		_, _ = d.table.Write(ctx, store.Content{Key: claim.Key}, claim.Token, messages.StateProcessing)
	} else {
		_ = d.table.GiveWay(ctx, store.Held{Key: claim.Key, Token: claim.Token})
	}
}

// giveUpLater ends a claim that may have been stored although its call failed.
func (d *disk[K, V]) giveUpLater(claim store.Content) {
	d.cache.env.Go(func() error {
		return d.table.GiveWay(d.cache.env.Lifetime, store.Held{Key: claim.Key, Token: claim.Token})
	}, func(error) {})
}
