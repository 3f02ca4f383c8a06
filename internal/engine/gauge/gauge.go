// Package gauge counts things in progress, and lets others wait for the count to fall.
package gauge

import (
	"context"
	"sync"
	"sync/atomic"
)

// Gauge is like a sync.WaitGroup whose wait can end early and can overlap Add.
type Gauge struct {
	// Low is the count that Wait waits for. Set it before use.
	Low int64

	count   atomic.Int64
	awaited atomic.Bool

	mu   sync.Mutex
	fell chan struct{}
}

// Add changes the count.
func (g *Gauge) Add(delta int64) {
	if g.count.Add(delta) > g.Low || !g.awaited.Load() {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.awaited.Swap(false) {
		close(g.fell)
	}
}

// Count returns the count.
func (g *Gauge) Count() int64 { return g.count.Load() }

// Wait returns nil once the count is at most Low, or the error of ctx.
func (g *Gauge) Wait(ctx context.Context) error {
	for g.count.Load() > g.Low {
		fell := g.nextFall()
		// An Add that missed the flag has already changed the count.
		if g.count.Load() <= g.Low {
			break
		}
		select {
		case <-fell:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (g *Gauge) nextFall() <-chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.awaited.Swap(true) {
		g.fell = make(chan struct{})
	}
	return g.fell
}
