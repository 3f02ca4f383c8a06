package cache

import (
	"cmp"
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// onChange applies another process's change to memory. An error can only mean that the cache is closed.
func (d *storeTier[K]) onChange(change store.Change) {
	c := d.cache
	switch {
	case change.Kind == store.ChangedKey && string(change.Key) == codec.WatchKey:
		d.watch.Store(new(string))
		_, _, _ = c.forgetWhere(invalidation{}, c.tagged(""))
	case change.Kind == store.ChangedKey:
		d.forgetStored(messages.CauseInvalidated, true, change.Key)
	case change.Kind == store.ChangedClaim:
		if key, err := d.format.DecodeKey(codec.MainKey(change.Key)); err == nil && d.format.ExactKeys {
			c.keys.Send(key, storeclient.SettledElsewhere{})
		}
	case change.Kind == store.ChangedTag:
		_, _, _ = c.forgetWhere(invalidation{tag: change.Tag}, c.tagged(change.Tag))
	default:
		d.watch.Store(new(string))
		_, _, _ = c.forgetWhere(invalidation{doom: &doom{}}, c.tagged(""))
	}
}

// forgetStored drops the copies of the rows' keys.
func (d *storeTier[K]) forgetStored(cause messages.Cause, dooms bool, rows ...[]byte) {
	c := d.cache
	if d.format.ExactKeys {
		for _, row := range rows {
			if key, err := d.format.DecodeKey(codec.MainKey(row)); err == nil {
				_, _ = c.forget(key, &forget[K]{dooms: dooms, cause: cause})
			}
		}
		return
	}
	// Keys with pointers or times cannot be rebuilt so that they compare equal.
	encoded := make(map[string]bool, len(rows))
	for _, row := range rows {
		encoded[string(codec.MainKey(row))] = true
	}
	if len(encoded) > 0 {
		_, _, _ = c.forgetWhere(invalidation{cause: cause}, c.recordsWhere(func(r *record[K]) bool { return encoded[string(codec.MainKey(r.terms.stored.key))] }))
	}
}

// entryOf decodes a stored entry, and reports false if it holds no value that this process can read.
func (d *storeTier[K]) entryOf(stored *store.Record) (entry Entry[K, *record[K]], ok bool) {
	limits := d.limitsOf(stored)
	overdue := max(stored.Now.Sub(stored.CreatedAt), 0) - limits.MaxAge
	if stored.State != messages.StateCompleted || overdue >= d.cache.config.StaleFor {
		return entry, false
	}
	entry.History = History{
		Limits: limits, Hits: stored.Hits, Size: stored.ValueSize,
		CreatedAt: stored.CreatedAt, LastHit: stored.LastHit, ExpiresAt: stored.ExpiresAt, Stale: overdue >= 0,
	}
	if originOf(stored).staleFor > 0 && stored.CreatedAt.Add(limits.MaxAge).Before(entry.ExpiresAt) {
		entry.ExpiresAt = stored.CreatedAt.Add(limits.MaxAge)
	}
	if key, err := d.format.DecodeKey(codec.MainKey(stored.Key)); err == nil {
		entry.Key = key
	} else {
		entry.KeyLost = true
	}
	entry.Value, ok = d.decode(stored)
	return entry, ok
}

func (d *storeTier[K]) entries(ctx context.Context, yield func(Entry[K, *record[K]], error) bool) {
	// If this fails the hits are a little behind, and the scan tells of a store that is down.
	_ = d.flushHits(ctx)
	for stored, err := range d.table.Scan(ctx, store.Query{State: messages.StateCompleted}) {
		listable := false
		if err == nil {
			listable, err = d.listable(ctx, &stored)
		}
		if err != nil {
			yield(Entry[K, *record[K]]{}, err)
			return
		}
		if !listable {
			continue
		}
		entry, ok := d.entryOf(&stored)
		if r := d.cache.records.get(entry.Key); !ok || entry.Stale || (r != nil && !entry.KeyLost && !r.saved() && d.cache.listed(r)) {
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
func (d *storeTier[K]) removeMatching(ctx context.Context, match func(Entry[K, *record[K]]) bool) (int, error) {
	_ = d.flushHits(ctx)
	claimed, err := d.removeScanned(ctx, store.Query{Claimed: true}, match)
	if err != nil {
		return claimed, err
	}
	settled, err := d.removeScanned(ctx, store.Query{State: messages.StateCompleted}, match)
	return claimed + settled, err
}

func (d *storeTier[K]) removeScanned(ctx context.Context, query store.Query, match func(Entry[K, *record[K]]) bool) (int, error) {
	var removed atomic.Int64
	var scanErr error
	deletes, ctx := errgroup.WithContext(ctx)
	deletes.SetLimit(storeclient.ConcurrentWrites)
	for stored, err := range d.table.Scan(ctx, query) {
		if scanErr = err; err != nil {
			break
		}
		entry, readable := d.entryOf(&stored)
		matches := readable && match(entry)
		// Another process may be able to read what this one cannot test.
		if string(stored.Key) == codec.WatchKey || readable && !matches && !query.Claimed {
			continue
		}
		deletes.Go(func() error {
			count, err := d.removeRow(ctx, stored.Key, matches)
			if matches && d.owns(&stored) {
				removed.Add(int64(count))
			}
			return err
		})
	}
	err := cmp.Or(deletes.Wait(), scanErr)
	return int(removed.Load()), err
}

// removeRow deletes a row. If it matched, the key's main row goes too, and with it every version's value.
func (d *storeTier[K]) removeRow(ctx context.Context, row []byte, matched bool) (count int, err error) {
	if key := codec.MainKey(row); matched && len(key) < len(row) {
		_, err = d.table.Delete(ctx, key, "")
	}
	if err == nil {
		count, err = d.table.Delete(ctx, row, "")
	}
	if d.format.ExactKeys {
		d.forgetStored(messages.CauseInvalidated, false, row)
	}
	return count, err
}
