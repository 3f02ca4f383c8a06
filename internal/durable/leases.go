package durable

import (
	"context"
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
	keys map[string][]byte // by token
}

func (l *leases) add(token string, key []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.keys == nil {
		l.keys = map[string][]byte{}
	}
	l.keys[token] = key
}

func (l *leases) list() (held []store.Held) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for token, key := range l.keys {
		held = append(held, store.Held{Key: key, Token: token})
	}
	if len(held) == 0 {
		l.keys = nil
	}
	return held
}

// LostNodeReason is the reason for halting a request whose lease has run out.
func LostNodeReason(node string) string { return "node " + node + " was lost: its lease ran out" }

// Lease returns how long a claim lasts without renewal.
func (t *Table) Lease() time.Duration { return t.leases.length }

// Holds reports whether this process is renewing the claim.
func (t *Table) Holds(token string) bool {
	t.leases.mu.Lock()
	defer t.leases.mu.Unlock()
	return t.leases.keys[token] != nil
}

// Forget stops renewing the claim.
func (t *Table) Forget(token string) {
	t.leases.mu.Lock()
	defer t.leases.mu.Unlock()
	delete(t.leases.keys, token)
}

// GiveWay ends a claim's lease now, and leaves the record as it is.
func (t *Table) GiveWay(ctx context.Context, claim store.Held) error {
	return t.call(ctx, "renew", t.env.StoreTimeout, func(ctx context.Context) error {
		return t.store.Renew(ctx, t.name, []store.Held{claim}, 0)
	})
}

func (t *Table) renew() time.Duration {
	began, interval := t.env.Now(), t.leases.length/renewalsPerLease
	for batch := range slices.Chunk(t.leases.list(), renewalBatch) {
		err := t.call(t.env.Lifetime, "renew", t.env.StoreTimeout, func(ctx context.Context) error {
			return t.store.Renew(ctx, t.name, batch, t.leases.length)
		})
		if err != nil {
			return min(interval, feedPause)
		}
	}
	return interval - time.Duration(t.env.Now()-began)
}
