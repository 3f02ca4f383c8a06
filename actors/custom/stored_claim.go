package custom

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

const (
	// patience is how long a turn waits for other processes, beyond a lease. Turns
	// in two processes that ask each other would otherwise wait for ever.
	patience = time.Minute
	// A process that has kept another waiting for a slice leaves the key free for a
	// courtesy, which is longer than a store's feed takes to tell the other.
	slice    = 200 * time.Millisecond
	courtesy = 70 * time.Millisecond
	// maxWanted bounds the keys for which that is remembered.
	maxWanted = 10_000
)

// acquire waits until this process holds the key.
func (s *stored[K, S]) acquire(ctx context.Context, key K, withdrawn func() bool) (*claim, error) {
	encoded, err := s.keys.Encode(key)
	if err != nil {
		return nil, err
	}
	c := &claim{key: []byte(encoded), token: s.env.NewToken()}
	// The caller's deadline must not cut a store call short, since that would leave the claim in doubt.
	if c.record, err = s.table.Get(s.env.Lifetime, c.key); err != nil {
		return nil, err
	}
	if s.rivals.haveWaited(encoded, s.env.Now()) && s.env.Issued(c.record.Token) {
		s.env.Sleep(ctx, courtesy-c.record.Now.Sub(c.record.CreatedAt))
	}
	var freed <-chan struct{}
	limit := patience + s.table.Lease()
	for began, wait := s.env.Now(), storeclient.FirstPoll; ; {
		switch {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case withdrawn():
			return nil, errWithdrawn
		case time.Duration(s.env.Now()-began) > limit:
			return nil, fmt.Errorf("%w: other processes have held the key for %v", messages.ErrOverloaded, limit)
		}
		if won, err := s.tryClaim(c); err != nil {
			return nil, err
		} else if won {
			return c, nil
		}
		if !c.record.Leased() {
			continue
		}
		if freed == nil {
			freed = s.rivals.await(encoded)
			defer s.rivals.stopAwaiting(encoded)
		}
		sleep(ctx, wait, freed)
		wait = min(2*wait, storeclient.LastPoll)
	}
}

func (s *stored[K, S]) tryClaim(c *claim) (won bool, err error) {
	c.readAt = s.env.Now()
	c.record, err = s.table.Claim(s.env.Lifetime, store.Content{Key: c.key, Token: c.token, Node: s.env.Node, Codec: s.codec}, c.record.Token)
	if err != nil {
		s.giveWay(c) // It may have been won.
	}
	return c.record.Token == c.token, err
}

func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
}

// rivals makes processes take turns on a busy key. It only saves waiting: the store decides who holds a key.
type rivals struct {
	mu sync.Mutex
	// awaited has the keys for which this process waits, and wanted since when another has.
	awaited map[string]chan struct{}
	wanted  map[string]int64
}

// onClaimEnded hears that a claim has ended which someone had lost to.
func (r *rivals) onClaimEnded(key string, now int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if freed := r.awaited[key]; freed != nil {
		select {
		case freed <- struct{}{}:
		default:
		}
		return
	}
	if r.wanted == nil || len(r.wanted) >= maxWanted {
		r.wanted = map[string]int64{}
	}
	if _, known := r.wanted[key]; !known {
		r.wanted[key] = now
	}
}

// haveWaited reports, once, that another process has wanted the key for a slice.
func (r *rivals) haveWaited(key string, now int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	since, known := r.wanted[key]
	if !known || time.Duration(now-since) < slice {
		return false
	}
	delete(r.wanted, key)
	return true
}

func (r *rivals) await(key string) <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.awaited == nil {
		r.awaited = map[string]chan struct{}{}
	}
	delete(r.wanted, key)
	r.awaited[key] = make(chan struct{}, 1)
	return r.awaited[key]
}

func (r *rivals) stopAwaiting(key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.awaited, key)
}
