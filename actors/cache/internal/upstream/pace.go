package upstream

import (
	"sync/atomic"
	"time"
)

const (
	paceStep = time.Second
	// A paced gate always has calmFloor slots, except after an outage: then it
	// has recoveryFloor, and twice as many with each step.
	calmFloor, recoveryFloor = 64, 4
	recoverySteps            = 4
)

// pace is the limit of a gate that opens only as far as the service answers. The gate's lock guards it.
type pace struct {
	window, floor int64
	stepEnd       int64
	timerSet      bool
	recoveryEnd   atomic.Int64
}

// limit takes back the slots that are not in use. It adds one with each step, or loads that hang could shut the gate.
func (p *pace) limit(now, taken int64) int64 {
	if now >= p.stepEnd {
		steps := 1 + min((now-p.stepEnd)/int64(paceStep), recoverySteps)
		p.floor = min(p.floor<<steps, calmFloor)
		p.window, p.stepEnd = max(p.floor, min(p.window+1, 2*taken)), now+int64(paceStep)
	}
	return p.window
}

// widen adds a slot for a load that has succeeded, so a busy gate doubles within the time of one load.
func (g *Gate) widen() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.Recovering() && 2*g.taken.Load() >= g.pace.window {
		g.pace.window++
	}
}

func (g *Gate) awaitNextStep() {
	if g.pace.timerSet {
		return
	}
	g.pace.timerSet = true
	wait := time.Duration(g.pace.stepEnd - g.env.Now())
	g.env.Go(func() error { g.env.Sleep(g.env.Lifetime, wait); return nil }, func(error) {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.env.Lifetime.Err() == nil {
			g.pace.timerSet = false
			g.dispatch()
		}
	})
}

// beginRecovery narrows the gate. Slots that are taken now may belong to loads that hang, so they come on top.
func (g *Gate) beginRecovery() {
	g.mu.Lock()
	defer g.mu.Unlock()
	now, p := g.env.Now(), g.pace
	p.floor, p.window, p.stepEnd = recoveryFloor, g.taken.Load()-1+recoveryFloor, now+int64(paceStep)
	p.recoveryEnd.Store(now + recoverySteps*int64(paceStep))
}

// Recovering reports whether the gate is still narrow after an outage.
func (g *Gate) Recovering() bool { return g.pace != nil && g.env.Now() < g.pace.recoveryEnd.Load() }
