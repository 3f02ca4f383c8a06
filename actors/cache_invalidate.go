package actors

import (
	"cmp"
	"context"
	"iter"
	"math"

	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

const (
	noDoubt = math.MaxInt
	// maxDoubtedTags bounds what a long computation remembers. Past it, a doubt covers any result.
	maxDoubtedTags = 10_000
)

// doubt tells a key that what it is computing is out of date: if it turns out
// to carry the tag, or in any case if that is empty.
type doubt struct{ tag string }

// doubts numbers the doubts cast on one computation, from 1.
type doubts struct {
	count int
	// onAll and onTag hold the first doubt of their kind.
	onAll int
	onTag map[string]int
}

func (d *doubts) add(tag string) {
	if d.onAll != 0 || d.onTag[tag] != 0 {
		return
	}
	d.count++
	if tag == "" || len(d.onTag) == maxDoubtedTags {
		d.onAll = d.count
		return
	}
	if d.onTag == nil {
		d.onTag = map[string]int{}
	}
	d.onTag[tag] = d.count
}

// firstOn returns the first doubt that covers a result with the tags, or noDoubt.
func (d *doubts) firstOn(tags []string) int {
	first := noDoubt
	if d.onAll != 0 {
		first = d.onAll
	}
	for _, tag := range tags {
		if number := d.onTag[tag]; number != 0 {
			first = min(first, number)
		}
	}
	return first
}

func (k *cacheKey[K, V]) onDoubt(d doubt) {
	if k.run != nil {
		k.run.doubts.add(d.tag)
	}
	if k.write != nil {
		k.write.doubts.add(d.tag)
	}
}

// invalidate drops the record and doubts the computation. It reports whether a live value went.
func (k *cacheKey[K, V]) invalidate() bool {
	k.onDoubt(doubt{})
	return k.cache.drop(k.self.Key(), messages.CauseInvalidated)
}

// forget drops a key from memory alone: the one record if it is set, and
// otherwise whatever the key has or is computing.
type forget[K comparable, V any] struct {
	call[bool]
	record *record[K, V]
}

func (k *cacheKey[K, V]) onForget(f *forget[K, V]) {
	if f.record == nil {
		f.answer(k.invalidate(), nil)
		return
	}
	current, _ := k.cache.records.Load(k.self.Key())
	f.answer(current == f.record && k.cache.drop(k.self.Key(), messages.CauseInvalidated), nil)
}

func (c *Cache[K, V]) forget(key K, only *record[K, V]) (bool, error) {
	f := &forget[K, V]{record: only}
	f.listen(nil)
	c.send(key, f)
	f.wait(context.Background())
	return f.result, f.err
}

// forgetWhere doubts the running computations and then drops the records. In
// that order, a computation that began before is either doubted or has
// published by the time the records are listed.
func (c *Cache[K, V]) forgetWhere(d doubt, records iter.Seq[*record[K, V]]) (all, unsaved int, err error) {
	c.keys.Broadcast(d)
	for r := range records {
		dropped, err := c.forget(r.deadline.Key, r)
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
func (c *Cache[K, V]) tagged(tag string) iter.Seq[*record[K, V]] {
	return func(yield func(*record[K, V]) bool) {
		if tag == "" {
			c.records.Range(func(_ K, r *record[K, V]) bool { return yield(r) })
			return
		}
		for _, r := range c.tags.find(tag) {
			if !yield(r) {
				return
			}
		}
	}
}

func (c *Cache[K, V]) recordsWhere(match func(*record[K, V]) bool) iter.Seq[*record[K, V]] {
	return func(yield func(*record[K, V]) bool) {
		for r := range c.tagged("") {
			if match(r) && !yield(r) {
				return
			}
		}
	}
}

// Clear removes every entry, and returns how many.
func (c *Cache[K, V]) Clear(ctx context.Context) (int, error) { return c.removeTagged(ctx, "") }

// InvalidateTag removes the entries with the tag, and returns how many.
func (c *Cache[K, V]) InvalidateTag(ctx context.Context, tag string) (int, error) {
	if err := checkTags([]string{tag}); err != nil {
		return 0, err
	}
	return c.removeTagged(ctx, tag)
}

func (c *Cache[K, V]) removeTagged(ctx context.Context, tag string) (int, error) {
	return c.removeWhere(ctx, doubt{tag}, c.tagged(tag), func() (int, error) {
		return c.disk.table.Delete(context.WithoutCancel(ctx), nil, tag)
	})
}

// InvalidateFunc removes the entries that match, and returns how many. A
// computation in progress has no entry to test, so its result is not kept.
func (c *Cache[K, V]) InvalidateFunc(ctx context.Context, match func(spec.Entry[K, V]) bool) (int, error) {
	matching := c.recordsWhere(func(r *record[K, V]) bool { return c.listed(r) && match(c.entryOf(r)) })
	return c.removeWhere(ctx, doubt{}, matching, func() (int, error) { return c.disk.removeMatching(ctx, match) })
}

// removeWhere removes from the store before memory, which a miss could
// otherwise refill from there. Earlier writes come first, or they would land
// behind it. Memory is emptied even if the store or that wait fails.
func (c *Cache[K, V]) removeWhere(ctx context.Context, d doubt, records iter.Seq[*record[K, V]], fromStore func() (int, error)) (int, error) {
	if err := c.env.Admit(ctx); err != nil {
		return 0, err
	}
	unwritten := c.awaitWrites(ctx)
	var stored int
	var storeErr error
	if c.disk != nil {
		stored, storeErr = fromStore()
	}
	inMemory, unsaved, err := c.forgetWhere(d, records)
	if storeErr != nil {
		return stored + inMemory, storeErr
	}
	return stored + unsaved, cmp.Or(err, unwritten)
}

// listed reports whether the record holds a live value.
func (c *Cache[K, V]) listed(r *record[K, V]) bool {
	return r.extras.notFound == nil && c.env.Now() < r.end()
}

// Entries lists the live entries: those in the store, and those only in memory.
func (c *Cache[K, V]) Entries(ctx context.Context) iter.Seq2[spec.Entry[K, V], error] {
	return func(yield func(spec.Entry[K, V], error) bool) {
		if err := c.env.Admit(ctx); err != nil {
			yield(spec.Entry[K, V]{}, err)
			return
		}
		for r := range c.recordsWhere(func(r *record[K, V]) bool { return !r.saved() && c.listed(r) }) {
			if err := ctx.Err(); err != nil {
				yield(spec.Entry[K, V]{}, err)
				return
			}
			if !yield(c.entryOf(r), nil) {
				return
			}
		}
		if c.disk != nil {
			c.disk.entries(ctx, yield)
		}
	}
}
