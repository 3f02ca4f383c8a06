package actors

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/durable"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// storeLedger keeps nothing in memory, so every process reads the same truth.
// Its calls do not end with their callers, who would leave their effect unknown.
type storeLedger[V any] struct {
	tracker     *Tracker[V]
	table       *durable.Table
	orphans     orphans
	haltedCount atomic.Int64
}

func (*storeLedger[V]) blocks() bool { return true }

func (l *storeLedger[V]) letGo(token string) { l.table.Forget(token) }

func (l *storeLedger[V]) get(id string) (*spec.Request[V], error) {
	stored, err := l.table.Get(context.Background(), []byte(id))
	if err == nil {
		stored, err = l.reap(context.Background(), stored)
	}
	if err != nil {
		return nil, err
	}
	return l.decode(&stored)
}

func (l *storeLedger[V]) claim(proposal *spec.Request[V]) (*spec.Request[V], error) {
	ctx := context.Background()
	for {
		stored, err := l.table.Claim(ctx, l.contentOf(proposal), "")
		if err != nil {
			l.orphans.add(proposal.Token, l.tracker.env.Now())
			return nil, err
		}
		if stored.Token == proposal.Token {
			return proposal, nil
		}
		if stored, err = l.reap(ctx, stored); err != nil {
			return nil, err
		}
		// The ID is free if an orphan has just been released.
		if stored.State != messages.StateUnknown {
			return l.decode(&stored)
		}
	}
}

func (l *storeLedger[V]) settle(s *settlement[V]) (*spec.Request[V], error) {
	current := s.held
	if current == nil {
		var err error
		if current, err = l.get(s.ID); err != nil {
			return nil, err
		}
		if err = s.check(current); err != nil {
			return current, err
		}
	}
	if err := l.encode(s); err != nil {
		return nil, err
	}
	next := l.tracker.applied(s, current)
	content := l.contentOf(&next)
	content.Value, content.RawSize = s.packed, int64(s.rawSize)
	stored, err := l.table.Write(context.Background(), content, current.Token, s.from()...)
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

// isIn reports whether an earlier attempt, whose acknowledgement was lost, made the change.
func (s *settlement[V]) isIn(stored *store.Record) bool {
	return s.provisional != nil && stored.State == s.State && (stored.Token == s.newToken || s.State == messages.StateUnknown)
}

func (l *storeLedger[V]) conflict(s *settlement[V], stored *store.Record) (*spec.Request[V], error) {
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

func (l *storeLedger[V]) encode(s *settlement[V]) error {
	if s.State != messages.StateCompleted || s.packed != nil {
		return nil
	}
	err := host.Guard(func() error {
		raw, err := l.tracker.config.Encode(s.Value)
		if err == nil {
			s.rawSize = len(raw)
			s.packed, err = payload.Pack(raw)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("%w: %w", errUnstorable, l.table.Failed(durable.OpEncode, err))
	}
	return nil
}

func (l *storeLedger[V]) contentOf(r *spec.Request[V]) store.Content {
	config := &l.tracker.config
	content := store.Content{
		Key: []byte(r.ID), State: r.State, Token: r.Token, Node: r.Node,
		Fingerprint: r.Fingerprint, Reason: r.Reason, Codec: config.Codec, MaxAge: toStored(config.Retention),
	}
	if r.Owner != nil {
		content.Owner = r.Owner.Address + "/" + r.Owner.Id
	}
	return content
}

// decode fails on a value that it cannot read: to call that a miss would run the request again.
func (l *storeLedger[V]) decode(stored *store.Record) (*spec.Request[V], error) {
	if stored.State == messages.StateUnknown {
		return nil, nil
	}
	r := headerOf[V](stored)
	err := host.Guard(func() error {
		switch stored.State {
		case messages.StateProcessing, messages.StateFailed, messages.StateHalted:
			return nil
		case messages.StateCompleted:
			// Another codec's bytes may well decode, to a wrong value.
			if own := l.tracker.config.Codec; stored.Codec != own {
				return fmt.Errorf("the value was stored with the codec %.40q, and this tracker has %q", stored.Codec, own)
			}
			raw, err := payload.Unpack(stored.Value)
			if err == nil {
				r.Value, err = l.tracker.config.Decode(raw)
			}
			return err
		}
		return fmt.Errorf("a record cannot be in %v", stored.State)
	})
	if err != nil {
		return nil, l.table.Failed(durable.OpDecode, err)
	}
	return r, nil
}

func headerOf[V any](stored *store.Record) *spec.Request[V] {
	r := &spec.Request[V]{
		ID: string(stored.Key), State: stored.State, Token: stored.Token, Fingerprint: stored.Fingerprint,
		Reason: stored.Reason, Node: stored.Node, Since: stored.CreatedAt, ExpiresAt: stored.ExpiresAt,
	}
	if address, id, ok := strings.Cut(stored.Owner, "/"); ok {
		r.Owner = actor.NewPID(address, id)
	}
	return r
}

func (l *storeLedger[V]) halted(ctx context.Context) iter.Seq2[*spec.Request[V], error] {
	return func(yield func(*spec.Request[V], error) bool) {
		if err := l.reapAll(ctx); err != nil {
			yield(nil, err)
			return
		}
		for stored, err := range l.table.Scan(ctx, store.Query{State: messages.StateHalted, NoPayloads: true}) {
			if !yield(headerOf[V](&stored), err) {
				return
			}
		}
	}
}

func (l *storeLedger[V]) prune(ctx context.Context) (int, error) {
	return l.table.Prune(ctx, func() bool { return true })
}

func (l *storeLedger[V]) count() (records, halted int64) { return 0, l.haltedCount.Load() }
