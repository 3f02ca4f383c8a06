package cache

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
)

// flight is the state of a batch's worker.
type flight[K comparable] struct {
	span  engine.Span
	began int64
	// These are as in outcome, for the keys that the loader gave no value for.
	refused, blamed bool
	// loading has the seats that the loader is called for. With a store, searches has one for each.
	loading  []int
	searches []*search
	// helperCrash is a crash on one of the goroutines that call the store.
	helperCrash atomic.Pointer[messages.CrashError]
}

// batchFailure is a batch's error that matches ErrNotFound. It does not say which
// key was not found, so for each key it is a failure, and must not match.
type batchFailure struct{ error }

func (f batchFailure) Is(target error) bool {
	return target != messages.ErrNotFound && errors.Is(f.error, target)
}

func (f batchFailure) As(target any) bool { return errors.As(f.error, target) }

// Run implements [engine.Job].
func (b *batch[K]) Run() {
	c := b.cache
	b.began = b.slot.StartedAt(b.since)
	if b.loading = b.seats(true); c.tier != nil {
		b.searchStore(b.loading, false)
	}
	if len(b.loading) == 0 {
		return
	}
	values, err := b.load()
	// A key that fails passes the error on, unless a stale value stands in for it. If
	// each key has a value, the caller must still hear of it.
	if err != nil && b.call != nil && b.due == nil && b.Err() == nil && (c.config.StaleFor == 0 || len(values) >= len(b.loading)) {
		b.call.note(func() { b.call.err = cmp.Or(b.call.err, err) })
	}
	err = errorOfMissing(err)
	b.each(len(b.loading), func(i int) {
		t := b.taskAt(b.loading[i])
		value, found := values[t.key]
		t.guard(func() error {
			if found {
				return t.accept(value, nil)
			}
			t.refused, t.blamed = b.refused, b.blamed
			return t.accept(value, err)
		})
		if b.searches != nil {
			c.tier.settle(&b.Work, &t, b.searches[i])
		}
		b.land(&t)
	})
}

func (b *batch[K]) lookUp() bool {
	b.began = b.cache.env.Now()
	b.searchStore(b.seats(false), true)
	left := len(b.loading)
	b.loading, b.searches = nil, nil
	return left == 0
}

// searchStore lands the keys that the store has. Unless it only reads, it also
// lands those that another process is computing, and claims the rest.
func (b *batch[K]) searchStore(seats []int, readOnly bool) {
	var mu sync.Mutex
	b.loading = nil
	b.each(len(seats), func(i int) {
		t := b.taskAt(seats[i])
		// A batch must not wait for another process, which may be waiting for it. So it asks for no word.
		s := &search{askedForWord: true, readOnly: readOnly}
		t.guard(func() error { return b.cache.tier.look(&b.Work, &t, s) })
		if t.err == nil && t.record == nil {
			mu.Lock()
			defer mu.Unlock()
			b.loading, b.searches = append(b.loading, seats[i]), append(b.searches, s)
			return
		}
		if t.record != nil && b.call != nil && b.due == nil {
			b.noteIfDue(t.record)
		}
		b.unboard(seats[i])
		b.land(&t)
	})
}

func (b *batch[K]) noteIfDue(r *record[K]) {
	b.call.note(func() {
		if r.claimRefresh(b.cache.env.Now()) {
			b.call.due = append(b.call.due, r)
		}
	})
}

func (b *batch[K]) load() (map[K]*record[K], error) {
	c := b.cache
	keys := make([]K, len(b.loading))
	var arguments []Argument
	for i, seat := range b.loading {
		if keys[i] = b.keys[seat]; b.call == nil {
			arguments = append(arguments, b.riders[seat].argument)
		}
	}
	ctx, err := c.admit(&b.Work, &b.worker, keys...)
	if b.refused = err != nil; b.refused {
		return nil, err
	}
	if b.searches != nil {
		defer c.onCancel(&b.Work, b.giveUpClaims)()
	}
	var values map[K]*record[K]
	own := b.call != nil && b.call.loadMany != nil
	if ctx = b.span.Begin(ctx, c.env, c.config.Name); own {
		values, err = b.call.loadMany(ctx, keys)
	} else {
		values, err = c.config.LoadMany(ctx, keys, arguments)
	}
	b.span.End(err)
	verdict := err
	if len(values) > 0 {
		// The upstream has answered, though the keys without a value have failed.
		verdict = nil
	}
	b.blamed = b.judge(&b.Work, b.caller, own, verdict) || verdict == nil && err != nil
	return values, err
}

func (b *batch[K]) giveUpClaims() {
	b.each(len(b.searches), func(i int) { b.cache.tier.giveUp(b.searches[i]) })
}

func (b *batch[K]) taskAt(seat int) task[K] {
	t := task[K]{cache: b.cache, key: b.keys[seat], by: &b.worker, began: b.began}
	if b.call == nil {
		t.maxAge, t.refresh, t.rejected = b.riders[seat].maxAge, b.riders[seat].refresh, b.riders[seat].rejected
	} else {
		t.maxAge, t.refresh, t.rejected = b.call.maxAge, b.due != nil, b.call.rejected[t.key] != nil
	}
	return t
}

func (b *batch[K]) land(t *task[K]) {
	if t.err == nil {
		t.guard(func() error { t.prepare(&b.Work); return nil })
	}
	t.finish()
	if !b.cache.keys.Send(t.key, &landed[K]{b, t.outcome}) {
		b.cache.discard(t.record, messages.CauseClosed)
	}
}

// each calls do for 0 to n-1. With a store it does so on several goroutines, so that their writes share commits.
func (b *batch[K]) each(n int, do func(int)) {
	var next atomic.Int64
	work := func() error {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			do(i)
		}
		return nil
	}
	if b.cache.tier == nil {
		_ = work()
		return
	}
	// A helper that crashes leaves its share to those of the next pass.
	for int(next.Load()) < n {
		var helpers sync.WaitGroup
		for range min(n, storeclient.ConcurrentWrites) {
			helpers.Add(1)
			b.cache.env.Go(work, func(err error) {
				if crash, ok := errors.AsType[*messages.CrashError](err); ok {
					b.helperCrash.Store(crash)
				}
				helpers.Done()
			})
		}
		helpers.Wait()
	}
}

// Exited implements [engine.Job]. A key that has landed already ignores the crash.
func (b *batch[K]) Exited(crash *messages.CrashError) {
	crash = cmp.Or(crash, b.helperCrash.Load())
	if b.exit(crash, &b.cache.counters); crash == nil {
		return
	}
	b.span.End(crash)
	b.giveUpClaims()
	for _, seat := range b.seats(true) {
		t := b.taskAt(seat)
		t.err, t.crashed, t.blamed = crash, true, true
		b.land(&t)
	}
}
