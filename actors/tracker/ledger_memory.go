package tracker

import (
	"context"
	"fmt"
	"iter"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

// memoryRecord is immutable once published.
type memoryRecord[V any] struct {
	Request[V]
	expires, bytes int64
	deadline       supervisor.Deadline[string]
}

// memoryLedger is written only by the actor of the ID concerned.
type memoryLedger[V any] struct {
	tracker        *Tracker[V]
	records, halts *xsync.Map[string, *memoryRecord[V]]
	// size is exact where the map's is not, so that MaxRecords holds.
	size, expired atomic.Int64
	budget        *budget
}

func newMemoryLedger[V any](t *Tracker[V]) *memoryLedger[V] {
	return &memoryLedger[V]{
		tracker: t, budget: newBudget(t.env, t.config.MaxBytes),
		records: xsync.NewMap[string, *memoryRecord[V]](), halts: xsync.NewMap[string, *memoryRecord[V]](),
	}
}

func (*memoryLedger[V]) blocks() bool { return false }

func (*memoryLedger[V]) letGo(string) {}

func (l *memoryLedger[V]) live(id string) *Request[V] {
	if r, ok := l.records.Load(id); ok && (r.expires == engine.Never || l.tracker.env.Now() < r.expires) {
		return &r.Request
	}
	return nil
}

// completed lets a replay skip the mailbox: nothing but expiry changes a
// completed record. It accepts a nil ledger.
func (l *memoryLedger[V]) completed(id string) *Request[V] {
	if l != nil {
		if r := l.live(id); r != nil && r.State == messages.StateCompleted {
			return r
		}
	}
	return nil
}

// full reports whether there is no room for a new record. It accepts a nil ledger.
func (l *memoryLedger[V]) full() bool {
	return l != nil && (l.size.Load() >= int64(l.tracker.config.MaxRecords) || l.budget.spent())
}

func (l *memoryLedger[V]) get(id string) (*Request[V], error) { return l.live(id), nil }

func (l *memoryLedger[V]) claim(proposal *Request[V]) (*Request[V], error) {
	if current := l.live(proposal.ID); current != nil {
		return current, nil
	}
	if l.expire(proposal.ID); l.budget.spent() {
		return nil, l.budget.refusal()
	}
	if limit := l.tracker.config.MaxRecords; l.size.Add(1) > int64(limit) {
		l.size.Add(-1)
		return nil, fmt.Errorf("%w: the tracker holds MaxRecords (%d) requests", messages.ErrOverloaded, limit)
	}
	return l.publish(stamped(proposal, proposal.Since), 0), nil
}

func (l *memoryLedger[V]) takeOver(proposal *Request[V], haltedToken string) (*Request[V], error) {
	if current := l.live(proposal.ID); current == nil || current.State != messages.StateHalted || current.Token != haltedToken {
		return current, nil
	}
	l.halts.Delete(proposal.ID)
	return l.publish(stamped(proposal, proposal.Since), 0), nil
}

func (l *memoryLedger[V]) settle(s *settlement[V]) (*Request[V], error) {
	current := l.live(s.ID)
	if err := l.tracker.judge(s, current); err != nil {
		return current, err
	}
	if current.State == messages.StateHalted {
		l.halts.Delete(s.ID)
	}
	if current.State == messages.StateFailed && s.State == messages.StateHalted {
		l.unschedule(s.ID)
	}
	if s.State == messages.StateUnknown {
		l.remove(s.ID)
		return nil, nil
	}
	return l.publish(l.tracker.applied(s, current), s.valueBytes), nil
}

func (l *memoryLedger[V]) publish(record Request[V], valueBytes int64) *Request[V] {
	t := l.tracker
	r := &memoryRecord[V]{Request: record, expires: engine.Never, bytes: sizeWithoutValue(&record) + valueBytes}
	if !record.ExpiresAt.IsZero() {
		r.deadline.Key, r.expires = record.ID, engine.After(t.env.Now(), t.config.Retention)
		t.keys.Schedule(&r.deadline, r.expires)
	}
	grown := r.bytes
	if before, replaced := l.records.LoadAndStore(record.ID, r); replaced {
		grown -= before.bytes
	}
	l.budget.used.Add(grown)
	if record.State == messages.StateHalted {
		l.halts.Store(record.ID, r)
		t.haltChanges.Add(1)
	}
	return &r.Request
}

func (l *memoryLedger[V]) unschedule(id string) {
	if r, found := l.records.Load(id); found {
		l.tracker.keys.Cancel(&r.deadline)
	}
}

func (l *memoryLedger[V]) remove(id string) {
	l.unschedule(id)
	if r, found := l.records.LoadAndDelete(id); found {
		l.budget.used.Add(-r.bytes)
		l.size.Add(-1)
	}
}

func (l *memoryLedger[V]) expire(id string) {
	if r, ok := l.records.Load(id); ok && l.tracker.env.Now() >= r.expires {
		l.remove(id)
		l.expired.Add(1)
	}
}

func (l *memoryLedger[V]) halted(ctx context.Context) iter.Seq2[*Request[V], error] {
	return func(yield func(*Request[V], error) bool) {
		l.halts.Range(func(_ string, r *memoryRecord[V]) bool { return yield(&r.Request, ctx.Err()) })
	}
}

// prune has little to do, because each key expires itself. It reports on them.
func (l *memoryLedger[V]) prune(ctx context.Context) (int, error) {
	err := l.tracker.keys.DeliverDue(ctx)
	return int(l.expired.Swap(0)), err
}

func (l *memoryLedger[V]) count() (records, halted int64) {
	return l.size.Load(), int64(l.halts.Size())
}
