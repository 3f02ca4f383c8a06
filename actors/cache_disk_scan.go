package actors

import (
	"bytes"
	"cmp"
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// concurrentWrites lets the writes that follow from one scan share commits.
const concurrentWrites = 64

// onChange applies another process's change to memory.
func (d *disk[K, V]) onChange(change store.Change) {
	c := d.cache
	switch change.Kind {
	case store.ChangedKey:
		d.forgetStored(change.Key)
	case store.ChangedClaim:
		if key, err := d.format.DecodeKey(change.Key); err == nil && d.format.ExactKeys {
			c.keys.Send(key, settledElsewhere{})
		}
	case store.ChangedTag:
		_, _, _ = c.forgetWhere(doubt{change.Tag}, c.tagged(change.Tag))
	default:
		_, _, _ = c.forgetWhere(doubt{}, c.tagged(""))
	}
}

// forgetStored drops the copies of a stored entry. An error can only mean that the cache is closed.
func (d *disk[K, V]) forgetStored(encoded []byte) {
	c := d.cache
	if !d.format.ExactKeys {
		// Keys with pointers or times cannot be rebuilt so that they compare equal.
		_, _, _ = c.forgetWhere(doubt{}, c.recordsWhere(func(r *record[K, V]) bool { return bytes.Equal(r.extras.disk.key, encoded) }))
	} else if key, err := d.format.DecodeKey(encoded); err == nil {
		_, _ = c.forget(key, nil)
	}
}

// entryOf decodes a stored entry, and reports false for one that a Get would not return.
func (d *disk[K, V]) entryOf(stored *store.Record) (entry spec.Entry[K, V], ok bool) {
	limits := d.limitsOf(stored)
	if stored.State != messages.StateCompleted || stored.Now.Sub(stored.CreatedAt) >= limits.MaxAge {
		return entry, false
	}
	entry = spec.Entry[K, V]{
		Limits: limits, Hits: stored.Hits, Size: stored.ValueSize,
		CreatedAt: stored.CreatedAt, LastHit: stored.LastHit, ExpiresAt: stored.ExpiresAt,
	}
	// A key that holds an unknown dynamic type stays zero.
	entry.Key, _ = d.format.DecodeKey(stored.Key)
	entry.Value, ok = d.decode(stored)
	return entry, ok
}

func (d *disk[K, V]) entries(ctx context.Context, yield func(spec.Entry[K, V], error) bool) {
	// If this fails the hits are a little behind, and the scan tells of a store that is down.
	_ = d.flushHits(ctx)
	for stored, err := range d.table.Scan(ctx, store.Query{State: messages.StateCompleted}) {
		if err != nil {
			yield(spec.Entry[K, V]{}, err)
			return
		}
		entry, ok := d.entryOf(&stored)
		if r, inMemory := d.cache.records.Load(entry.Key); !ok || (inMemory && !r.saved() && d.cache.listed(r)) {
			continue
		}
		if !yield(entry, nil) {
			return
		}
	}
}

// removeMatching deletes the entries that match, after revoking every claim:
// what a computation will produce cannot be tested. A lapsed claim goes too, since
// its holder may only be frozen; the value under it was due for replacement anyway.
func (d *disk[K, V]) removeMatching(ctx context.Context, match func(spec.Entry[K, V]) bool) (int, error) {
	_ = d.flushHits(ctx)
	claimed, err := d.removeScanned(ctx, store.Query{Claimed: true}, match)
	if err != nil {
		return claimed, err
	}
	settled, err := d.removeScanned(ctx, store.Query{State: messages.StateCompleted}, match)
	return claimed + settled, err
}

func (d *disk[K, V]) removeScanned(ctx context.Context, query store.Query, match func(spec.Entry[K, V]) bool) (int, error) {
	var removed atomic.Int64
	var scanErr error
	deletes, ctx := errgroup.WithContext(ctx)
	deletes.SetLimit(concurrentWrites)
	for stored, err := range d.table.Scan(ctx, query) {
		if scanErr = err; err != nil {
			break
		}
		entry, ok := d.entryOf(&stored)
		matches := ok && match(entry)
		if !matches && !query.Claimed {
			continue
		}
		deletes.Go(func() error {
			count, err := d.table.Delete(ctx, stored.Key, "")
			if d.format.ExactKeys {
				d.forgetStored(stored.Key)
			}
			if matches {
				removed.Add(int64(count))
			}
			return err
		})
	}
	err := cmp.Or(deletes.Wait(), scanErr)
	return int(removed.Load()), err
}
