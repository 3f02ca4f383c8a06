package custom

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const (
	shortestUpkeep = 50 * time.Millisecond
	longestUpkeep  = time.Minute
	// restFactor keeps the scans of a large store to a small share of the time.
	restFactor = 10
)

func (a *Actors[K, S, M, R]) upkeepInterval() time.Duration {
	return min(max(a.config.MaxIdle/2, shortestUpkeep), longestUpkeep)
}

// upkeep removes from the store what has run out. The table logs its failures, and the next round tries again.
func (a *Actors[K, S, M, R]) upkeep() time.Duration {
	began, s := a.env.Now(), a.stored
	_, _ = s.table.Prune(a.env.Lifetime, func() bool { return !a.env.Closing() })
	s.removeAbandoned()
	if s.awaitsSweep && s.maxIdle != engine.Never {
		a.expireStored()
	}
	return max(a.upkeepInterval(), restFactor*time.Duration(a.env.Now()-began))
}

// removeAbandoned removes the first claims of processes that died before they saved anything.
func (s *stored[K, S]) removeAbandoned() {
	for record, err := range s.table.Scan(s.env.Lifetime, store.Query{Claimed: true, State: messages.StateProcessing, NoPayloads: true}) {
		if err == nil && record.Now.Sub(record.LeaseEnd) > patience {
			_, _ = s.table.WriteOverLapsed(s.env.Lifetime, store.Content{Key: record.Key}, &record)
		}
	}
}

// expireStored has each overdue state expired by its actor, which checks again once it holds the key.
func (a *Actors[K, S, M, R]) expireStored() {
	s := a.stored
	var expiries errgroup.Group
	expiries.SetLimit(storeclient.ConcurrentWrites)
	for record, err := range s.table.Scan(a.env.Lifetime, store.Query{State: messages.StateCompleted, NoPayloads: true}) {
		if err != nil || a.env.Closing() {
			break
		}
		if record.Version != stateFormat || !s.overdue(&record) || record.Leased() {
			continue
		}
		key, err := s.keys.Decode(string(record.Key))
		if err != nil {
			continue
		}
		expiries.Go(func() error {
			l := a.newExpiry(key)
			l.Listen(nil)
			a.post(context.Background(), l)
			l.Wait(context.Background())
			return nil
		})
	}
	_ = expiries.Wait()
}

func (a *Actors[K, S, M, R]) newExpiry(key K) *letter[K, S, M, R] {
	var none M
	l := a.newLetter(context.Background(), key, none)
	l.purpose = expiring
	return l
}
