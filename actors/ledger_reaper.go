package actors

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/internal/durable"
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
		if change.Kind == store.ChangedClaim {
			t.keys.Send(string(change.Key), settledElsewhere{})
		}
	})
	interval := min(l.table.Lease()/4, maxSweepInterval)
	t.env.Repeat(t.config.Name, min(interval, firstSweep), func() time.Duration {
		began := t.env.Now()
		// The table logs failures, and the next sweep makes up for them.
		if l.reapAll(t.env.Lifetime) == nil {
			l.orphans.forgetBefore(began - int64(l.table.Lease()+t.env.StoreTimeout))
			l.countHalted(t.env.Lifetime)
		}
		return interval
	})
}

func (l *storeLedger[V]) reapAll(ctx context.Context) error {
	var scanErr error
	var writes errgroup.Group
	var failed atomic.Bool
	writes.SetLimit(concurrentWrites)
	for stored, err := range l.table.Scan(ctx, store.Query{Claimed: true, NoPayloads: true}) {
		if scanErr = err; err != nil || failed.Load() {
			break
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
	content := stored.Content
	switch content.State = l.verdictOn(&stored); content.State {
	case stored.State:
		return stored, nil
	case messages.StateHalted:
		content.Reason = durable.LostNodeReason(stored.Node)
	}
	written, err := l.table.Write(ctx, content, stored.Token, messages.StateProcessing)
	if errors.Is(err, store.ErrConflict) {
		return written, nil
	}
	if err == nil && content.State == messages.StateHalted {
		l.tracker.announce(headerOf[V](&written))
	}
	return written, err
}

func (l *storeLedger[V]) countHalted(ctx context.Context) {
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
}
