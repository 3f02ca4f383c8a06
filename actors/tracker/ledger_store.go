package tracker

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// storeLedger keeps nothing in memory, so every process reads the same truth.
// Its calls do not end with their callers, who would leave their effect unknown.
type storeLedger[V any] struct {
	tracker     *Tracker[V]
	table       *storeclient.Table
	orphans     orphans
	haltedCount atomic.Int64
	// counting belongs to the sweep.
	counting haltWatch
}

func (*storeLedger[V]) blocks() bool { return true }

func (l *storeLedger[V]) letGo(token string) { l.table.Forget(token) }

func (l *storeLedger[V]) get(id string) (*Request[V], error) {
	stored, err := l.table.Get(context.Background(), []byte(id))
	if err != nil {
		return nil, err
	}
	return l.read(stored)
}

// read returns the request that a record stands for, once a dead claim has been reaped.
func (l *storeLedger[V]) read(stored store.Record) (*Request[V], error) {
	stored, err := l.reap(context.Background(), stored)
	if err != nil {
		return nil, err
	}
	return l.decode(&stored)
}

func (l *storeLedger[V]) claim(proposal *Request[V]) (*Request[V], error) {
	for {
		stored, err := l.propose(proposal, "")
		if err != nil {
			l.orphans.add(proposal.Token, l.tracker.env.Now())
			return nil, err
		}
		// The ID is free if an orphan has just been released.
		if record, err := l.afterClaim(proposal, stored); record != nil || err != nil {
			return record, err
		}
	}
}

// takeOver leaves no orphan: releasing one would forget the steps. If a call that
// failed has reached the store all the same, the request halts again when its lease ends.
func (l *storeLedger[V]) takeOver(proposal *Request[V], haltedToken string) (*Request[V], error) {
	defer l.tracker.haltChanges.Add(1)
	stored, err := l.propose(proposal, haltedToken)
	if err != nil {
		return nil, err
	}
	return l.afterClaim(proposal, stored)
}

// propose needs a [store.Holder] only for a claim that has a history to keep.
// Another store gets a route only with the request's next write.
func (l *storeLedger[V]) propose(proposal *Request[V], over string) (store.Record, error) {
	if proposal.Progress == nil && proposal.Details == "" && (proposal.Route == "" || !l.table.CanHold()) {
		return l.table.Claim(context.Background(), l.tracker.contentOf(proposal), over)
	}
	content, err := l.whole(proposal, nil)
	if err != nil {
		return store.Record{}, err
	}
	stored, _, err := l.table.Hold(context.Background(), content, over)
	return stored, err
}

func (l *storeLedger[V]) afterClaim(proposal *Request[V], stored store.Record) (*Request[V], error) {
	if stored.Token != proposal.Token || stored.State != messages.StateProcessing {
		return l.read(stored)
	}
	claimed := stamped(proposal, stored.CreatedAt)
	claimed.storeAhead = time.Until(stored.Now)
	return &claimed, nil
}

func (l *storeLedger[V]) settle(s *settlement[V]) (*Request[V], error) {
	current := s.held
	if current == nil || s.State == messages.StateHalted {
		defer l.tracker.haltChanges.Add(1)
	}
	if current == nil {
		var err error
		if current, err = l.get(s.ID); err != nil {
			return nil, err
		}
		if err = l.tracker.judge(s, current); err != nil {
			return current, err
		}
	}
	next := l.tracker.applied(s, current)
	content, err := l.whole(&next, &s.packed)
	if err != nil {
		return nil, err
	}
	stored, err := l.write(s, content, current)
	if errors.Is(err, store.ErrConflict) {
		if !s.isIn(&stored) {
			return l.conflict(s, &stored)
		}
		err = nil
	}
	if err != nil || s.State == messages.StateUnknown {
		return nil, err
	}
	next.Since, next.ExpiresAt = stored.CreatedAt, stored.ExpiresAt
	return &next, nil
}

// write takes two turns over a halt that a reaper has made first, to learn that it was announced.
func (l *storeLedger[V]) write(s *settlement[V], content store.Content, current *Request[V]) (store.Record, error) {
	if s.State == messages.StateHalted && s.journal != nil && !s.quiet {
		stored, err := l.table.Write(context.Background(), content, current.Token, onlyProcessing...)
		if !errors.Is(err, store.ErrConflict) || stored.Token != current.Token {
			return stored, err
		}
		s.foundHalted = true
	}
	return l.table.Write(context.Background(), content, current.Token, s.from()...)
}

// isIn reports whether an earlier attempt, whose acknowledgement was lost, made the change.
func (s *settlement[V]) isIn(stored *store.Record) bool {
	return s.provisional != nil && stored.State == s.State && (stored.Token == s.newToken || s.State == messages.StateUnknown)
}

func (l *storeLedger[V]) conflict(s *settlement[V], stored *store.Record) (*Request[V], error) {
	current, err := l.decode(stored)
	if err != nil {
		// Waiters then ask for themselves, and get the error.
		return nil, fmt.Errorf("%w: the request is %v", messages.ErrConflict, stored.State)
	}
	if err = s.check(current); err == nil {
		err = fmt.Errorf("%w: the request changed meanwhile", messages.ErrConflict)
	}
	return current, err
}

func (l *storeLedger[V]) halted(ctx context.Context) iter.Seq2[*Request[V], error] {
	return func(yield func(*Request[V], error) bool) {
		if err := l.reapAll(ctx, func() {}); err != nil {
			yield(nil, err)
			return
		}
		for stored, err := range l.table.Scan(ctx, store.Query{State: messages.StateHalted, NoPayloads: true}) {
			// One whose history cannot be read is listed all the same.
			if r, _ := headerOf[V](&stored); !yield(r, err) {
				return
			}
		}
	}
}

func (l *storeLedger[V]) prune(ctx context.Context) (int, error) {
	return l.table.Prune(ctx, func() bool { return true })
}

func (l *storeLedger[V]) count() (records, halted int64) { return 0, l.haltedCount.Load() }
