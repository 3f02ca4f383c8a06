package cache

import (
	"cmp"
	"context"
	"time"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const longestStale = 100 * 365 * 24 * time.Hour

// save writes a tied record, or removes the stored one if the new one is not to
// be kept. Its token is new, so that those who saw the claim see the change.
func (d *storeTier[K]) save(r *record[K], ifToken string, o origin) error {
	entry := d.cache.entryOf(r)
	content := store.Content{
		Key: r.terms.stored.key, Token: d.cache.env.NewToken(), Node: d.cache.env.Node, Codec: d.format.Codec, Version: d.format.Version,
		Tags: entry.Tags, Permanent: entry.Permanent, MaxAge: storeclient.ToStored(entry.MaxAge), MaxIdle: storeclient.ToStored(entry.MaxIdle),
	}
	o.family, o.luck, o.cost = cmp.Or(o.family, content.Token), r.terms.luck, r.terms.cost
	if content.MaxAge > 0 && r.terms.notFound == nil && d.cache.config.StaleFor > 0 {
		// The sum stays far from the end of a store's clock.
		o.staleFor = min(d.cache.config.StaleFor, max(longestStale-content.MaxAge, 0))
		if content.MaxAge += o.staleFor; d.hidesStale() {
			content.Version += staleMark
		}
	}
	switch {
	case entry.MaxAge <= 0 || entry.MaxIdle <= 0:
		content.State = messages.StateUnknown
	case r.terms.notFound != nil:
		content.State, content.Reason = messages.StateFailed, reasonOf(r.terms.notFound)
	default:
		content.State = messages.StateCompleted
		if err := engine.Guard(func() error { return d.encode(r, &content) }); err != nil {
			return d.table.Failed(storeclient.OpEncode, err)
		}
	}
	var err error
	// The release can revoke this row's claim, so a watch that begins only now misses nothing.
	if o.watch == "" && codec.MayBePacked(content.Args) {
		if o.watch, err = d.ensureWatch(context.Background(), content.Args); err != nil {
			return err
		}
	}
	content.Fingerprint = o.String()
	_, err = d.table.Write(context.Background(), content, ifToken)
	if err == nil {
		r.noteSaved()
		d.budget.room.Add(-sizeOf(&content))
	}
	return err
}

func (d *storeTier[K]) encode(value *record[K], content *store.Content) error {
	args, raw, err := d.format.Encode(value)
	if err != nil {
		return err
	}
	content.Args, content.RawSize = args, int64(len(raw))
	if content.Value, err = payload.PackNoted(raw, d.format.Note); err != nil {
		return err
	}
	return d.checkBudget(sizeOf(content))
}

func sizeOf(content *store.Content) int64 {
	return int64(cmp.Or(len(content.Args), len(content.Key)) + len(content.Value))
}

// put stores a value that was set. It takes the main row, and so outdates the values of other versions.
func (d *storeTier[K]) put(r *record[K], ownAge bool) error {
	key, err := d.format.EncodeKey(r.deadline.Key)
	d.tie(r, key, d.cache.env.Now())
	if err != nil {
		return err
	}
	o := origin{ownAge: ownAge}
	if o.watch, err = d.ensureWatch(context.Background(), key); err == nil {
		err = d.save(r, "", o)
	}
	if err != nil && !d.table.Hanging() {
		// The old value must not come back once the new one leaves memory.
		_, _ = d.table.Delete(context.Background(), key, "")
	}
	return err
}

func (d *storeTier[K]) remove(key K) (int, error) {
	encoded, err := d.format.EncodeKey(key)
	if err != nil {
		return 0, err
	}
	count, err := d.table.Delete(context.Background(), encoded, "")
	if err != nil || !d.metOthers.Load() {
		return count, err
	}
	// A side row is void without its main row, but need not stay until it expires.
	if side := d.sideKey(encoded); side != nil {
		_, _ = d.table.Delete(context.Background(), side, "")
	}
	return count, nil
}
