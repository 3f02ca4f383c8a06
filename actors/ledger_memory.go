package actors

import (
	"context"
	"fmt"
	"iter"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

// memoryRecord is immutable once published.
type memoryRecord[V any] struct {
	spec.Request[V]
	expires  int64
	deadline supervisor.Deadline[string]
}

// memoryLedger is written only by the actor of the ID concerned.
type memoryLedger[V any] struct {
	tracker        *Tracker[V]
	records, halts *xsync.Map[string, *memoryRecord[V]]
	// size is exact where the map's is not, so that MaxRecords holds.
	size, expired atomic.Int64
}

func newMemoryLedger[V any](t *Tracker[V]) *memoryLedger[V] {
	return &memoryLedger[V]{tracker: t, records: xsync.NewMap[string, *memoryRecord[V]](), halts: xsync.NewMap[string, *memoryRecord[V]]()}
}

func (*memoryLedger[V]) blocks() bool { return false }

func (*memoryLedger[V]) letGo(string) {}

func (l *memoryLedger[V]) live(id string) *spec.Request[V] {
	if r, ok := l.records.Load(id); ok && (r.expires == host.Never || l.tracker.env.Now() < r.expires) {
		return &r.Request
	}
	return nil
}

// completed lets a replay skip the mailbox: nothing but expiry changes a
// completed record. It accepts a nil ledger.
func (l *memoryLedger[V]) completed(id string) *spec.Request[V] {
	if l != nil {
		if r := l.live(id); r != nil && r.State == messages.StateCompleted {
			return r
		}
	}
	return nil
}

// full reports whether there is no room for a new record. It accepts a nil ledger.
func (l *memoryLedger[V]) full() bool {
	return l != nil && l.size.Load() >= int64(l.tracker.config.MaxRecords)
}

func (l *memoryLedger[V]) get(id string) (*spec.Request[V], error) { return l.live(id), nil }

func (l *memoryLedger[V]) claim(proposal *spec.Request[V]) (*spec.Request[V], error) {
	if current := l.live(proposal.ID); current != nil {
		return current, nil
	}
	l.expire(proposal.ID)
	if limit := l.tracker.config.MaxRecords; l.size.Add(1) > int64(limit) {
		l.size.Add(-1)
		return nil, fmt.Errorf("%w: the tracker holds MaxRecords (%d) requests", messages.ErrOverloaded, limit)
	}
	return l.publish(*proposal), nil
}

func (l *memoryLedger[V]) settle(s *settlement[V]) (*spec.Request[V], error) {
	current := l.live(s.ID)
	if err := s.check(current); err != nil {
		return current, err
	}
	if current.State == messages.StateHalted {
		l.halts.Delete(s.ID)
	}
	if s.State == messages.StateUnknown {
		l.remove(s.ID)
		return nil, nil
	}
	return l.publish(l.tracker.applied(s, current)), nil
}

func (l *memoryLedger[V]) publish(request spec.Request[V]) *spec.Request[V] {
	t := l.tracker
	r := &memoryRecord[V]{Request: request, expires: host.Never}
	if !request.ExpiresAt.IsZero() {
		r.deadline.Key, r.expires = request.ID, host.After(t.env.Now(), t.config.Retention)
		t.keys.Schedule(&r.deadline, r.expires)
	}
	l.records.Store(request.ID, r)
	if request.State == messages.StateHalted {
		l.halts.Store(request.ID, r)
	}
	return &r.Request
}

func (l *memoryLedger[V]) remove(id string) {
	if r, found := l.records.LoadAndDelete(id); found {
		l.size.Add(-1)
		l.tracker.keys.Cancel(&r.deadline)
	}
}

func (l *memoryLedger[V]) expire(id string) {
	if r, ok := l.records.Load(id); ok && l.tracker.env.Now() >= r.expires {
		l.remove(id)
		l.expired.Add(1)
	}
}

func (l *memoryLedger[V]) halted(ctx context.Context) iter.Seq2[*spec.Request[V], error] {
	return func(yield func(*spec.Request[V], error) bool) {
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
