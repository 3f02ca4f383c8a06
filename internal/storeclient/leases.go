package storeclient

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/keyactor/keyactor/store"
)

const (
	renewalsPerLease = 4
	renewalBatch     = 1000
)

// leases are the claims that this process holds in one table.
type leases struct {
	length time.Duration

	mu   sync.Mutex
	held map[string]lease // by token
}

type lease struct {
	key []byte
	// renewed, unless nil, is told when each renewal that succeeds had begun.
	renewed func(began int64)
}

func (l *leases) add(token string, key []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.held == nil {
		l.held = map[string]lease{}
	}
	l.held[token] = lease{key: key}
}

func (l *leases) reportRenewed(claims []store.Held, began int64) {
	var listeners []func(int64)
	l.mu.Lock()
	for _, claim := range claims {
		if renewed := l.held[claim.Token].renewed; renewed != nil {
			listeners = append(listeners, renewed)
		}
	}
	l.mu.Unlock()
	for _, renewed := range listeners {
		renewed(began)
	}
}

// OnRenewal has renewed called after each renewal of a held claim, with the time
// at which that began. The lease then lasts for at least its length from that time.
func (t *Table) OnRenewal(token string, renewed func(began int64)) {
	t.leases.mu.Lock()
	defer t.leases.mu.Unlock()
	if held, ok := t.leases.held[token]; ok {
		t.leases.held[token] = lease{held.key, renewed}
	}
}

func (l *leases) list() (held []store.Held) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for token, lease := range l.held {
		held = append(held, store.Held{Key: lease.key, Token: token})
	}
	if len(held) == 0 {
		l.held = nil
	}
	return held
}

// Lease returns how long a claim lasts without renewal.
func (t *Table) Lease() time.Duration { return t.leases.length }

// Holds reports whether this process is renewing the claim.
func (t *Table) Holds(token string) bool {
	t.leases.mu.Lock()
	defer t.leases.mu.Unlock()
	return t.leases.held[token].key != nil
}

// Forget stops renewing the claim.
func (t *Table) Forget(token string) {
	t.leases.mu.Lock()
	defer t.leases.mu.Unlock()
	delete(t.leases.held, token)
}

// GiveWay ends a claim's lease now, and leaves the record as it is.
func (t *Table) GiveWay(ctx context.Context, claim store.Held) error {
	return t.call(ctx, "renew", t.env.StoreTimeout, func(ctx context.Context) error {
		return t.store.Renew(ctx, t.name, []store.Held{claim}, 0)
	})
}

// partlyRenewed is the error of a Renew that failed for some claims only, as for
// those whose rows are locked. It must not cost the others their leases.
type partlyRenewed interface {
	error
	Unrenewed() []store.Held
}

func without(claims, others []store.Held) []store.Held {
	tokens := make(map[string]bool, len(others))
	for _, other := range others {
		tokens[other.Token] = true
	}
	return slices.DeleteFunc(slices.Clone(claims), func(claim store.Held) bool { return tokens[claim.Token] })
}

func (t *Table) renew() time.Duration {
	began, interval := t.env.Now(), t.leases.length/renewalsPerLease
	for batch := range slices.Chunk(t.leases.list(), renewalBatch) {
		err := t.call(t.env.Lifetime, "renew", t.env.StoreTimeout, func(ctx context.Context) error {
			return t.store.Renew(ctx, t.name, batch, t.leases.length)
		})
		if partly, ok := errors.AsType[partlyRenewed](err); ok {
			batch = without(batch, partly.Unrenewed())
		} else if err != nil {
			return min(interval, feedPause)
		}
		t.leases.reportRenewed(batch, began)
	}
	return interval - time.Duration(t.env.Now()-began)
}
