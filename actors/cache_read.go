package actors

import (
	"context"

	"github.com/keyactor/keyactor/internal/durable"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

// get asks a key's actor for its value.
type get[K comparable, V any] struct {
	call[V]
	place[*get[K, V]]
	ctx  context.Context
	load spec.Load[K, V]
	// ticket is set if the get is part of a batch.
	ticket *ticket[K, V]
	// stale is set if this is no caller but a refresh of that record.
	stale *record[K, V]
	// doubts is how many doubts were cast on the running computation before the get joined it.
	doubts  int
	counted bool
}

// left says that the caller of a get has gone.
type left[K comparable, V any] get[K, V]

func (g *get[K, V]) answer(value V, err error) {
	g.ticket.pass()
	g.call.answer(value, err)
}

func (g *get[K, V]) refuse(err error) {
	var none V
	g.answer(none, err)
	if g.stale != nil {
		// Nothing else would make the record due again.
		g.stale.extras.dueAge.Store(0)
	}
}

// Fresh is the hit path: no lock, no message, no allocation. It returns the
// value's address, or nil to say that Get must look closer.
func (c *Cache[K, V]) Fresh(key K) *V {
	// Reading the clock waits for earlier loads. When it comes first, those of
	// the lookup overlap with the rest.
	now := c.env.Now()
	r, ok := c.records.Load(key)
	if !ok {
		return nil
	}
	if age := now - r.created; age >= c.safeAge.Load() && (age >= r.extras.dueAge.Load() || r.marks.IdleFor(r.extras.maxIdle, now)) {
		return nil
	}
	if now >= c.trustedUntil.Load() || c.env.Closing() {
		return nil
	}
	c.hit(r, now)
	return &r.value
}

func (c *Cache[K, V]) hit(r *record[K, V], now int64) {
	if r.marks.Hit(now, &c.hits) {
		c.disk.hits.list(r.extras.disk)
	}
	if c.filter != nil {
		c.filter.Read(r.entry, &r.marks)
	}
	if c.wants(messages.KindHit) {
		c.env.Events.Publish(&messages.Hit{Cache: c.config.Name, Key: r.Key()})
	}
}

func (c *Cache[K, V]) wants(kind messages.Kind) bool {
	return c.env.Events.Wants(kind) && !c.config.OwnEvents
}

// usable returns the key's record if it may be served, and the time of the check.
func (c *Cache[K, V]) usable(key K) (*record[K, V], int64) {
	r, ok := c.records.Load(key)
	if !ok {
		return nil, 0
	}
	now := c.env.Now()
	if now >= r.end() || (now >= c.trustedUntil.Load() && now >= r.extras.disk.readAt+int64(durable.TrustWindow)) {
		return nil, now
	}
	return r, now
}

// Peek returns the value in memory, and counts nothing.
func (c *Cache[K, V]) Peek(key K) (value V, ok bool) {
	r, _ := c.usable(key)
	if r == nil || r.extras.notFound != nil || c.env.Closing() {
		return value, false
	}
	return r.value, true
}

// read counts a hit on the key's record if it has a usable one. It reports
// refresh to the one caller who must set off a reload.
func (c *Cache[K, V]) read(key K) (r *record[K, V], refresh bool) {
	r, now := c.usable(key)
	if r == nil {
		return nil, false
	}
	c.hit(r, now)
	return r, r.claimRefresh(now)
}

// Get returns the key's value, from its record or through its actor.
func (c *Cache[K, V]) Get(ctx context.Context, key K, load spec.Load[K, V]) (value V, err error) {
	if err = c.env.Admit(ctx); err != nil {
		return value, err
	}
	if r := c.readAndRefresh(ctx, key, load); r != nil {
		return r.value, r.extras.notFound
	}
	if err = ctx.Err(); err != nil {
		return value, err
	}
	g := c.newGet(ctx, load, nil)
	c.send(key, g)
	return c.await(ctx, key, g)
}

// TellGet is Get for an actor: it never blocks, and hands the answer to deliver.
func (c *Cache[K, V]) TellGet(key K, load spec.Load[K, V], deliver func(V, error) bool) {
	ctx := context.Background()
	if err := c.env.Admit(ctx); err != nil {
		var none V
		deliver(none, err)
		return
	}
	if c.InOrder() {
		if r := c.readAndRefresh(ctx, key, load); r != nil {
			deliver(r.value, r.extras.notFound)
			return
		}
	}
	c.send(key, c.newGet(ctx, load, deliver))
}

// InOrder reports whether an actor's read may skip the mailbox without
// overtaking a write that it sent before.
func (c *Cache[K, V]) InOrder() bool { return c.toldWrites.Load() == 0 }

func (c *Cache[K, V]) readAndRefresh(ctx context.Context, key K, load spec.Load[K, V]) *record[K, V] {
	r, refresh := c.read(key)
	if refresh {
		c.send(key, &get[K, V]{ctx: ctx, load: load, stale: r})
	}
	return r
}

func (c *Cache[K, V]) newGet(ctx context.Context, load spec.Load[K, V], deliver func(V, error) bool) *get[K, V] {
	g := &get[K, V]{ctx: ctx, load: load}
	g.caller = c.env.Waits.Caller(ctx)
	g.listen(deliver)
	return g
}

func (c *Cache[K, V]) await(ctx context.Context, key K, g *get[K, V]) (V, error) {
	if !g.wait(ctx) {
		c.keys.Send(key, (*left[K, V])(g))
	}
	return g.result, g.err
}
