package cache

import (
	"time"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// adopt makes a stored entry the task's record, if it will do.
func (d *storeTier[K]) adopt(t *task[K], stored *store.Record, readAt int64) bool {
	c, age := d.cache, max(stored.Now.Sub(stored.CreatedAt), 0)
	var r *record[K]
	switch {
	case stored.State == messages.StateFailed && d.owns(stored) && age < c.config.NotFoundAge:
		r = c.notFoundRecord(t.key, notFoundOf(stored), shorter(c.config.NotFoundAge, stored.MaxAge), age)
	case stored.State == messages.StateCompleted:
		if age >= d.limitsOf(stored).MaxAge {
			d.offerStale(t, stored, age, readAt)
		} else if !t.refresh || age < c.jittered(c.config.RefreshAfter, originOf(stored).luck) {
			r = d.restore(t.key, stored, age)
		}
	}
	if r == nil {
		return false
	}
	c.counters.StoreHits.Add(1)
	t.record, t.adopted = r, true
	d.tie(r, stored.Key, readAt)
	if r.noteSaved(); r.marks.Mark(r.marks.Last()) {
		d.hits.list(r.terms.stored)
	}
	return true
}

// restore returns the record of a stored value, or nil if that is damaged, foreign or rejected.
func (d *storeTier[K]) restore(key K, stored *store.Record, age time.Duration) (r *record[K]) {
	c := d.cache
	value, ok := d.decode(stored)
	// Size may panic on a memo's argument that could not be stored, and so is zero.
	build := func() error { r = c.recordOf(key, value, d.limitsOf(stored), age, originOf(stored).luck); return nil }
	if !d.owns(stored) || !ok || engine.Guard(build) != nil {
		c.counters.StoreDiscards.Add(1)
		return nil
	}
	if c.rejects(r, c.env.Now()) {
		c.discard(r, messages.CauseRejected)
		return nil
	}
	return r
}

// offerStale hands the key's actor a stored value that is past its MaxAge, unless memory has one.
func (d *storeTier[K]) offerStale(t *task[K], stored *store.Record, age time.Duration, readAt int64) {
	c := d.cache
	inMemory := c.records.get(t.key)
	if age-d.limitsOf(stored).MaxAge >= c.config.StaleFor || c.mayStandIn(inMemory, c.env.Now()) {
		return
	}
	if r := d.restore(t.key, stored, age); r != nil {
		d.tie(r, stored.Key, readAt)
		r.noteSaved()
		if !c.keys.Send(t.key, &foundStale[K]{t.by, r}) {
			c.discard(r, messages.CauseClosed)
		}
	}
}

// limitsOf returns the stored terms, or the cache's where those have been lowered since.
func (d *storeTier[K]) limitsOf(stored *store.Record) Limits {
	o := originOf(stored)
	limits := Limits{
		MaxAge: storeclient.FromStored(stored.MaxAge) - o.staleFor, MaxIdle: storeclient.FromStored(stored.MaxIdle),
		Tags: stored.Tags, Permanent: stored.Permanent, Cost: o.cost,
	}
	if config := &d.cache.config; config.PerEntry == nil && !o.ownAge {
		limits.MaxAge = min(limits.MaxAge, config.Limits.MaxAge)
	}
	return limits
}

// decode also reads the value of another Version, if its types are the same.
func (d *storeTier[K]) decode(stored *store.Record) (value *record[K], ok bool) {
	if !d.fits(stored) {
		return value, false
	}
	asMain := *stored
	asMain.Key = codec.MainKey(stored.Key)
	err := engine.Guard(func() error {
		raw, err := payload.Unpack(stored.Value)
		if err == nil {
			value, err = d.format.Decode(&asMain, raw)
		}
		return err
	})
	return value, err == nil
}
