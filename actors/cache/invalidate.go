package cache

import (
	"cmp"
	"context"
	"iter"

	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/messages"
)

// invalidation covers many keys: those whose values carry the tag, or any if that is empty.
type invalidation struct {
	tag string
	// doom is set if it is certain to cover every run. Otherwise runs go on, since they may yet be of use.
	doom *doom
	// cause is empty unless the entries are evicted.
	cause messages.Cause
}

// outdate notes on the key's run and write that their results are out of date.
func (k *cacheKey[K]) outdate() {
	if k.Idle() {
		return
	}
	number := k.cache.invalidations.count.Add(1)
	if k.run != nil {
		k.run.validity.outdate(number)
	}
	if k.write != nil {
		k.write.validity.outdate(number)
	}
}

// invalidate drops the record and marks a running computation as out of date. It reports whether a live value went.
func (k *cacheKey[K]) invalidate() bool {
	k.outdate()
	return k.cache.drop(k.self.Key(), messages.CauseInvalidated)
}

// forget drops a key from memory alone: the one record if it is set, and
// otherwise whatever the key has or is computing.
type forget[K comparable] struct {
	waiting.Call[bool]
	record *record[K]
	// dooms is true if the key's run is known to be of no use.
	dooms bool
	// cause is empty for an invalidation.
	cause messages.Cause
}

func (k *cacheKey[K]) onForget(f *forget[K]) {
	cause := cmp.Or(f.cause, messages.CauseInvalidated)
	if f.record == nil {
		k.outdate()
		dropped := k.cache.drop(k.self.Key(), cause)
		if f.dooms {
			k.forgetSetback()
			k.onDoom(doom{})
		}
		f.Answer(dropped, nil)
		return
	}
	current := k.cache.records.get(k.self.Key())
	f.Answer(current == f.record && k.cache.drop(k.self.Key(), cause), nil)
}

func (c *Core[K]) forget(key K, f *forget[K]) (bool, error) {
	f.Listen(nil)
	c.send(key, f)
	f.Wait(context.Background())
	return f.Result, f.Err
}

// announce logs the invalidation, and waits for each awake key to finish its message.
// So a computation that began before will either find it in the log, or has published by now.
func (c *Core[K]) announce(d invalidation) {
	// Batches come first: without one, a run keeps its key awake.
	c.invalidations.emptyIf(func() bool { return c.batches.Load() == 0 && c.keys.Awake() == 0 })
	c.invalidations.add(d.tag)
	if d.doom == nil {
		c.keys.Broadcast(nil)
		return
	}
	c.setbacks.clears.Add(1)
	c.tellDozers(*d.doom)
	c.keys.Broadcast(*d.doom)
}

// forgetWhere outdates the running computations, and then drops the records.
func (c *Core[K]) forgetWhere(d invalidation, records iter.Seq[*record[K]]) (all, unsaved int, err error) {
	c.sweeps.Add(1)
	defer c.sweeps.Add(-1)
	c.announce(d)
	for r := range records {
		dropped, err := c.forget(r.deadline.Key, &forget[K]{record: r, cause: d.cause})
		if err != nil {
			return all, unsaved, err
		}
		if dropped {
			all++
			if !r.saved() {
				unsaved++
			}
		}
	}
	return all, unsaved, nil
}

// tagged lists the records with the tag, or all of them for the empty tag.
func (c *Core[K]) tagged(tag string) iter.Seq[*record[K]] {
	return func(yield func(*record[K]) bool) {
		if tag == "" {
			c.records.all(yield)
			return
		}
		for _, r := range c.tags.find(tag) {
			if !yield(r) {
				return
			}
		}
	}
}

func (c *Core[K]) recordsWhere(match func(*record[K]) bool) iter.Seq[*record[K]] {
	return func(yield func(*record[K]) bool) {
		for r := range c.records.all {
			if match(r) && !yield(r) {
				return
			}
		}
	}
}

// Clear removes every entry, and returns how many.
func (c *Core[K]) Clear(ctx context.Context) (int, error) {
	return c.removeTagged(ctx, invalidation{doom: &doom{c.env.Waits.Caller(ctx)}})
}

// InvalidateTag removes the entries with the tag, and returns how many.
func (c *Core[K]) InvalidateTag(ctx context.Context, tag string) (int, error) {
	if err := checkTags([]string{tag}); err != nil {
		return 0, err
	}
	return c.removeTagged(ctx, invalidation{tag: tag})
}

func (c *Core[K]) removeTagged(ctx context.Context, d invalidation) (int, error) {
	return c.removeWhere(ctx, d, c.tagged(d.tag), func() (int, error) {
		return c.tier.table.Delete(context.WithoutCancel(ctx), nil, d.tag)
	})
}

func (c *Core[K]) invalidateFunc(ctx context.Context, match func(Entry[K, *record[K]]) bool) (int, error) {
	matching := c.recordsWhere(func(r *record[K]) bool {
		return r.terms.notFound == nil && c.env.Now() < c.keptUntil(r) && match(c.entryOf(r))
	})
	return c.removeWhere(ctx, invalidation{}, matching, func() (int, error) { return c.tier.removeMatching(ctx, match) })
}

// removeWhere removes from the store before memory, which a miss could
// otherwise refill from there. Earlier writes come first, or they would land
// behind it. Memory is emptied even if the store or that wait fails.
func (c *Core[K]) removeWhere(ctx context.Context, d invalidation, records iter.Seq[*record[K]], fromStore func() (int, error)) (int, error) {
	if err := c.env.Admit(ctx); err != nil {
		return 0, err
	}
	unwritten := c.awaitWrites(ctx)
	var stored int
	var storeErr error
	if c.tier != nil {
		stored, storeErr = fromStore()
	}
	inMemory, unsaved, err := c.forgetWhere(d, records)
	if storeErr != nil {
		return stored + inMemory, storeErr
	}
	return stored + unsaved, cmp.Or(err, unwritten)
}

// listed reports whether the record holds a live value.
func (c *Core[K]) listed(r *record[K]) bool {
	return r.terms.notFound == nil && c.env.Now() < r.end()
}

func (c *Core[K]) list(ctx context.Context, yield func(Entry[K, *record[K]], error) bool) {
	if err := c.env.Admit(ctx); err != nil {
		yield(Entry[K, *record[K]]{}, err)
		return
	}
	for r := range c.recordsWhere(func(r *record[K]) bool { return !r.saved() && c.listed(r) }) {
		if err := ctx.Err(); err != nil {
			yield(Entry[K, *record[K]]{}, err)
			return
		}
		if !yield(c.entryOf(r), nil) {
			return
		}
	}
	if c.tier != nil {
		c.tier.entries(ctx, yield)
	}
}
