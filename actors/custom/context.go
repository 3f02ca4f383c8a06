package custom

import (
	"context"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/internal/engine/waits"
	"github.com/keyactor/keyactor/internal/loan"
)

// maxLineage is how many turns in a row pass their contexts on. A context holds on
// to its caller's, so an actor that keeps telling itself would otherwise fill the memory.
const maxLineage = 100

// turnContext has the values of a letter's caller, and does not end with that caller.
type turnContext struct {
	running.Work
	// origin is the context of the first caller, who was no turn. depth counts the turns since.
	origin context.Context
	depth  int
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

// Value implements [context.Context].
func (c *turnContext) Value(key any) any {
	if key == (turnKey{}) {
		return c
	}
	return c.Work.Value(key)
}
