package cache

import (
	"context"
	"time"

	"github.com/keyactor/keyactor/filter"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
)

func (c *Core[K]) hit(r *record[K], now int64) { c.followHit(r, r.marks.Hit(now, &c.hits)) }

// followHit tells those who want to know of a hit that has been counted.
func (c *Core[K]) followHit(r *record[K], watched bool) {
	c.noteRead(r, watched)
	c.save(r)
	if c.wants(messages.KindHit) {
		c.env.Events.Publish(&messages.Hit{Cache: c.config.Name, Key: c.keyOf(r)})
	}
}

func (c *Core[K]) noteRead(r *record[K], watched bool) {
	if watched {
		c.tier.hits.list(r.terms.stored)
	}
	// A stale record from the store may never have been published.
	if r.entry != nil {
		c.filter.Read(r.entry, &r.marks)
	}
}

func (c *Core[K]) wants(kind messages.Kind) bool {
	return c.env.Events.Wants(kind) && !c.config.OwnEvents
}

// usable returns the key's record if it may be served, and the time of the check.
func (c *Core[K]) usable(key K) (*record[K], int64) {
	r := c.records.get(key)
	if r == nil {
		return nil, 0
	}
	now := c.env.Now()
	if now >= r.end() || !c.trusted(r, now) {
		return nil, now
	}
	return r, now
}

// trusted reports whether this process would know if another had invalidated the record.
func (c *Core[K]) trusted(r *record[K], now int64) bool {
	return now < c.trustedUntil.Load() || now < r.terms.stored.readAt+int64(storeclient.TrustWindow)
}

func (c *Core[K]) peek(key K) *record[K] {
	if r, _ := c.usable(key); r != nil && r.terms.notFound == nil && !c.env.CachesClosed() {
		return r
	}
	return nil
}

// verdict says what the reader of a record must do.
type verdict int

const (
	readPlain verdict = iota
	// readDue is for the one reader who must set off a reload.
	readDue
	// readRejected is for a reader who must not use the record.
	readRejected
)

// read returns the key's record if it has a usable one, and counts a hit unless that is rejected.
func (c *Core[K]) read(key K) (*record[K], verdict) {
	r, now := c.usable(key)
	switch {
	case r == nil:
		return nil, readPlain
	case c.rejects(r, now):
		return r, readRejected
	}
	if c.hit(r, now); r.claimRefresh(now) {
		return r, readDue
	}
	return r, readPlain
}

func (c *Core[K]) checksReads() bool { return c.filter != nil && c.filter.ChecksReads() }

// rejects asks the strategy about a read, if it wants to be asked.
func (c *Core[K]) rejects(r *record[K], now int64) bool {
	return c.checksReads() && r.terms.notFound == nil &&
		!c.filter.Accepts(filter.Read{Key: c.keyOf(r), Value: c.values.whole(r).userValue(), Age: time.Duration(now - r.created), Hits: r.marks.Count()})
}

// Read returns the key's value, from its record or through its actor.
func (c *Core[K]) Read(ctx context.Context, key K, source Source) (found Found[K], err error) {
	if err = c.env.Admit(ctx); err != nil {
		return found, err
	}
	r, rejected := c.readAndRefresh(ctx, key, source)
	if r != nil {
		return r.answer()
	}
	// The strategy may not reject the record a second time, so its actor must hear of this.
	if err = ctx.Err(); err != nil && rejected == nil {
		return found, err
	}
	g := c.newGet(ctx, source, rejected)
	g.Listen(nil)
	c.send(key, g)
	if !g.Wait(ctx) {
		c.keys.Send(key, (*left[K])(g))
		return found, g.Err
	}
	defer c.finishWith(g)
	return g.Result, g.Err
}

// TellRead is Read for an actor: it never blocks, and hands the answer to deliver. A caller
// who no longer wants the answer frees its place with leave, which is nil if it has none.
func (c *Core[K]) TellRead(ctx context.Context, key K, source Source, deliver func(Found[K], error) bool) (leave func()) {
	if err := c.env.Admit(ctx); err != nil {
		deliver(Found[K]{}, err)
		return nil
	}
	var r, rejected *record[K]
	if c.InOrder() {
		if r, rejected = c.readAndRefresh(ctx, key, source); r != nil {
			deliver(r.answer())
			return nil
		}
	}
	g := c.newGet(ctx, source, rejected)
	g.Listen(deliver)
	c.send(key, g)
	return c.leaving(key, g)
}

func (c *Core[K]) leaving(key K, g *get[K]) func() {
	return func() {
		if g.GiveUp() {
			c.keys.Send(key, (*left[K])(g))
		}
	}
}

// InOrder reports whether an actor's read may skip the mailbox without
// overtaking a write that it sent before.
func (c *Core[K]) InOrder() bool { return c.toldWrites.Load() == 0 }

func (c *Core[K]) readAndRefresh(ctx context.Context, key K, source Source) (hit, rejected *record[K]) {
	r, verdict := c.read(key)
	switch verdict {
	case readRejected:
		return nil, r
	case readDue:
		c.send(key, &get[K]{ctx: ctx, Source: source, due: r})
	}
	return r, nil
}
