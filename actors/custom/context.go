package custom

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/internal/engine/waits"
	"github.com/keyactor/keyactor/internal/loan"
)

// maxLineage is how many turns in a row pass their contexts on. A context holds on
// to its caller's, so an actor that keeps telling itself would otherwise fill the memory.
const maxLineage = 100

// turnContext has the values of a letter's caller, and may have its deadline. It is not cancelled with that caller.
type turnContext struct {
	running.Work
	deadline time.Time
	// timed is made on demand. Most turns never wait, and a timer would double their cost.
	timed atomic.Pointer[timedContext]
	// origin is the context of the first caller, who was no turn. depth counts the turns since.
	origin context.Context
	depth  int
}

type timedContext struct {
	context.Context
	cancel context.CancelFunc
}

type turnKey struct{}

func (c *turnContext) follow(caller context.Context, graph *waits.Graph) {
	if parent, ok := caller.Value(turnKey{}).(*turnContext); !ok {
		caller = loan.Values(caller)
		c.origin = caller
	} else if c.origin, c.depth = parent.origin, parent.depth+1; c.depth == maxLineage {
		caller, c.depth = c.origin, 0
	}
	c.Detach(caller, graph)
}

// onDemand returns a context that ends with the deadline or the turn, which also frees its timer.
func (c *turnContext) onDemand() context.Context {
	if c.deadline.IsZero() {
		return &c.Work
	}
	if c.timed.Load() == nil {
		made := &timedContext{}
		if made.Context, made.cancel = context.WithDeadline(&c.Work, c.deadline); !c.timed.CompareAndSwap(nil, made) {
			made.cancel()
		}
	}
	return c.timed.Load()
}

// Deadline implements [context.Context].
func (c *turnContext) Deadline() (time.Time, bool) { return c.deadline, !c.deadline.IsZero() }

// Done implements [context.Context].
func (c *turnContext) Done() <-chan struct{} { return c.onDemand().Done() }

// Err implements [context.Context].
func (c *turnContext) Err() error {
	if c.Work.Err() == nil && (c.deadline.IsZero() || time.Until(c.deadline) > 0) && c.timed.Load() == nil {
		return nil
	}
	return c.onDemand().Err()
}

// Value implements [context.Context].
func (c *turnContext) Value(key any) any {
	if key == (turnKey{}) {
		return c
	}
	if timed := c.timed.Load(); timed != nil {
		return timed.Value(key)
	}
	return c.Work.Value(key)
}
