package tracker

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const (
	// The claims are swept four times in a lease, and at least every maxSweepInterval.
	maxSweepInterval = 500 * time.Millisecond
	// firstSweep leaves time to subscribe to the halts that a start-up finds.
	firstSweep = 100 * time.Millisecond
	// maxCountedHalts keeps the sweep cheap when very many requests are halted.
	maxCountedHalts = 10_000
	maxOrphans      = 100_000
)

// orphans are the tokens of claims whose call failed. The store may have taken
// such a claim all the same, and then it can be released: no work began. One
// that is not remembered here halts when its lease ends.
type orphans struct {
	mu       sync.Mutex
	failedAt map[string]int64
}

func (o *orphans) add(token string, now int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.failedAt == nil {
		o.failedAt = map[string]int64{}
	}
	if len(o.failedAt) < maxOrphans {
		o.failedAt[token] = now
	}
}

func (o *orphans) has(token string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	_, found := o.failedAt[token]
	return found
}

func (o *orphans) forgetBefore(cutoff int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if maps.DeleteFunc(o.failedAt, func(_ string, at int64) bool { return at < cutoff }); len(o.failedAt) == 0 {
		o.failedAt = nil
	}
}

func (l *storeLedger[V]) start() {
	t := l.tracker
	l.table.Start(func(change store.Change) {
		if t.haltChanges.Add(1); change.Kind == store.ChangedClaim {
			t.keys.Send(string(change.Key), storeclient.SettledElsewhere{})
		}
	})
	interval := min(l.table.Lease()/4, maxSweepInterval)
	t.env.Repeat(t.config.Name, min(interval, firstSweep), func() time.Duration {
		began := t.env.Now()
		// The table logs failures, and the next sweep makes up for them.
		if l.reapAll(t.env.Lifetime, sync.OnceFunc(func() { l.table.ProbeWrites(t.env.Lifetime) })) == nil {
			l.orphans.forgetBefore(began - int64(l.table.Lease()+t.env.StoreTimeout))
			l.countHalted(t.env.Lifetime)
		}
		return interval
	})
}

// reapAll calls onOverdue for a claim that has missed a renewal, before it judges that
// claim. Its holder may be dead, or the store may be refusing everyone's writes.
func (l *storeLedger[V]) reapAll(ctx context.Context, onOverdue func()) error {
	var scanErr error
	var writes errgroup.Group
	var failed atomic.Bool
	writes.SetLimit(storeclient.ConcurrentWrites)
	for stored, err := range l.missingOwn(l.table.Scan(ctx, store.Query{Claimed: true, NoPayloads: true})) {
		if scanErr = err; err != nil || failed.Load() {
			break
		}
		if stored.LeaseEnd.Sub(stored.Now) < l.table.Lease()/2 {
			onOverdue()
		}
		if l.verdictOn(&stored) != stored.State {
			// A failure must not cancel the others: a halt that is written and not acknowledged is never announced.
			writes.Go(func() error {
				_, err := l.reap(ctx, stored)
				failed.CompareAndSwap(false, err != nil)
				return err
			})
		}
	}
	return cmp.Or(writes.Wait(), scanErr)
}

// verdictOn returns the state that a record should be in.
func (l *storeLedger[V]) verdictOn(stored *store.Record) messages.State {
	switch {
	case stored.State != messages.StateProcessing:
		return stored.State
	case l.orphans.has(stored.Token):
		return messages.StateUnknown
	case stored.Leased() || l.table.Holds(stored.Token) || l.table.Recovering():
		return messages.StateProcessing
	}
	return messages.StateHalted
}

// reap releases an orphan and halts the claim of a dead process, and returns the
// record as it then stands. Whoever's write halts a request announces it.
func (l *storeLedger[V]) reap(ctx context.Context, stored store.Record) (store.Record, error) {
	switch l.verdictOn(&stored) {
	case stored.State:
		return stored, nil
	case messages.StateHalted:
		return l.haltLapsed(ctx, stored)
	}
	written, err := l.table.Write(ctx, store.Content{Key: stored.Key}, stored.Token, messages.StateProcessing)
	if errors.Is(err, store.ErrConflict) {
		err = nil
	}
	return written, err
}

func (l *storeLedger[V]) haltLapsed(ctx context.Context, stored store.Record) (store.Record, error) {
	if stored.Resumable && len(stored.Args) == 0 {
		// A scan leaves out the steps, which the halt must keep.
		whole, err := l.table.Get(ctx, stored.Key)
		if err != nil || l.verdictOn(&whole) != messages.StateHalted || whole.State != messages.StateProcessing {
			return whole, err
		}
		stored = whole
	}
	content := request.Lapsed(&stored)
	written, err := l.table.WriteOverLapsed(ctx, content, &stored)
	if errors.Is(err, store.ErrConflict) {
		return written, nil
	}
	if written.Args = content.Args; err == nil {
		l.tracker.haltChanges.Add(1)
		halted, _ := headerOf[V](&written)
		l.tracker.announce(halted)
	}
	return written, err
}

func (l *storeLedger[V]) countHalted(ctx context.Context) {
	t := l.tracker
	if !l.counting.stale(t.haltChanges.Load(), t.env.Now()) {
		return
	}
	var count int64
	for _, err := range l.table.Scan(ctx, store.Query{State: messages.StateHalted, NoPayloads: true}) {
		if err != nil {
			return
		}
		if count++; count == maxCountedHalts {
			break
		}
	}
	l.haltedCount.Store(count)
	l.counting.listed(count, t.env.Now(), never)
}
