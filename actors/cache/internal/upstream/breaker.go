package upstream

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

const (
	// NoKey stands for the hash of a batch's keys, none of which can be blamed.
	NoKey = 0
	// maxSuspects bounds a breaker's memory. Past it, a suspect is forgotten for each new one.
	maxSuspects = 10_000
)

// Breaker stops the loads of a service that keeps failing. A nil one stops nothing.
//
// It is not a library's, because a probe must be able to make the loads that it
// needs itself. Otherwise a loader that reads its own cache could never close it.
type Breaker struct {
	gate     *Gate
	after    int
	interval time.Duration
	open     atomic.Bool
	// recoveries counts how often it has closed.
	recoveries atomic.Int64

	mu       sync.Mutex
	failures int
	// suspects has, by the hash of a key, how many successes there were before it first failed.
	suspects  map[uint64]int64
	successes int64
	// The rest is set while it is open. probe is nil between two probes.
	refusal error
	probe   *Permit
	probeAt int64
	// othersWait is true if a key that is not suspect has been refused since the last probe began.
	othersWait bool
}

// NewBreaker returns a breaker that opens after that many failures in a row, and
// probes once the interval has passed since the last. It makes the unused gate a paced one.
func NewBreaker(gate *Gate, after int, interval time.Duration) *Breaker {
	gate.pace = &pace{floor: calmFloor}
	return &Breaker{gate: gate, after: after, interval: interval, suspects: map[uint64]int64{}}
}

// Open reports whether loads are being refused.
func (b *Breaker) Open() bool { return b != nil && b.open.Load() }

// Recoveries returns how often the breaker has closed.
func (b *Breaker) Recoveries() int64 {
	if b == nil {
		return 0
	}
	return b.recoveries.Load()
}

// Check returns the error that Admit would now.
func (b *Breaker) Check(ctx context.Context, key uint64) error {
	if !b.Open() {
		return nil
	}
	// A user's context may do anything, so it is asked outside the lock.
	within := ctx.Value(b)
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.check(within, key)
}

// check keeps a busy suspect from winning every probe: while others wait, it must let an interval pass.
func (b *Breaker) check(within any, key uint64) error {
	if !b.open.Load() || b.probe != nil && within == b.probe {
		return nil
	}
	probeAt := b.probeAt
	_, suspect := b.suspects[key]
	if suspect && b.othersWait {
		probeAt = engine.After(probeAt, b.interval)
	}
	if b.probe == nil && b.gate.env.Now() >= probeAt {
		return nil
	}
	b.othersWait = b.othersWait || !suspect
	return b.refusal
}

// Permit is the right to one load. Its first verdict counts, and a nil one takes none.
type Permit struct {
	breaker    *Breaker
	key        uint64
	recoveries int64
	ended      atomic.Bool
}

// Admit lets a load begin, with the context that it returns. The permit must be ended.
func (b *Breaker) Admit(ctx context.Context, key uint64) (context.Context, *Permit, error) {
	within := ctx.Value(b)
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.check(within, key); err != nil {
		return ctx, nil, err
	}
	permit := &Permit{breaker: b, key: key, recoveries: b.recoveries.Load()}
	if b.open.Load() && b.probe == nil {
		b.probe, b.othersWait = permit, false
		ctx = context.WithValue(ctx, b, permit)
	}
	return ctx, permit, nil
}

// Succeed notes that the service has answered.
func (p *Permit) Succeed() {
	p.end(func(b *Breaker) {
		delete(b.suspects, p.key)
		if b.failures, b.successes = 0, b.successes+1; !b.open.Load() {
			b.gate.widen()
			return
		}
		b.gate.beginRecovery()
		b.refusal, b.othersWait = nil, false
		b.recoveries.Add(1)
		b.open.Store(false)
	})
}

// Fail notes that the service has failed.
func (p *Permit) Fail(cause error) {
	p.end(func(b *Breaker) {
		if b.failsAlone(p.key) && !b.open.Load() {
			return
		}
		if b.failures++; b.failures >= b.after {
			// The cause is another key's, and its text may quote that key.
			b.refusal = Refusal(fmt.Sprintf("loads are paused, as %d in a row have failed (BreakAfter)", b.failures), cause)
			b.probeAt = engine.After(b.gate.env.Now(), b.interval)
			b.open.Store(true)
		}
	})
}

// failsAlone makes the key a suspect, and reports whether it has been one since before a success.
func (b *Breaker) failsAlone(key uint64) bool {
	if before, suspect := b.suspects[key]; suspect || key == NoKey {
		return suspect && before < b.successes
	}
	if len(b.suspects) == maxSuspects {
		for other := range b.suspects {
			delete(b.suspects, other)
			break
		}
	}
	b.suspects[key] = b.successes
	return false
}

// Void notes that the load has shown nothing about the service.
func (p *Permit) Void() { p.end(func(*Breaker) {}) }

// end ignores a load that began before the breaker last opened or closed: it tells of the past.
func (p *Permit) end(count func(*Breaker)) {
	if p == nil || p.ended.Swap(true) {
		return
	}
	b := p.breaker
	b.mu.Lock()
	defer b.mu.Unlock()
	if p == b.probe || !b.open.Load() && p.recoveries == b.recoveries.Load() {
		b.probe = nil
		count(b)
	}
}
