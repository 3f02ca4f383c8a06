package api

import (
	"context"
	"fmt"
	"iter"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// describe gives the runtime and the inspector the tracker without its type.
func (t *Tracker[V]) describe(component *registry.Component, chosen Codec[V]) {
	// Without a store, a type that no codec takes is no error.
	values, _ := format.Of(chosen)
	component.Codec, component.Flights, component.Abort, component.Stop = values.Name, t.core.Flights, t.core.Abort, t.core.Stop
	component.Figures = func() registry.Figures {
		s := t.Stats()
		return registry.Figures{
			Hits: s.Replays, Misses: s.Claims, Halts: s.Halts, StoreErrors: s.StoreErrors, Steps: s.Steps, Resumes: s.Resumes,
			Entries: s.Records, Bytes: t.core.Bytes(), Waiters: s.Waiters, AwakeActors: s.AwakeActors, Halted: s.Halted,
		}
	}
	component.Cases = func(ctx context.Context, state messages.State, withSteps bool) iter.Seq2[request.Case, error] {
		return converted(t.core.Cases(ctx, state, withSteps), func(c *tracker.Case[V]) request.Case { return c.Case })
	}
	component.Case = t.core.Case
	component.Settle = func(ctx context.Context, id string, ruling request.Ruling) (_ messages.State, err error) {
		var value V
		if ruling.Verdict == request.Resolve {
			if value, err = format.FromJSON(chosen, ruling.Result); err != nil {
				return 0, fmt.Errorf("%w: the value does not fit the tracker's type: %w", ErrInvalid, err)
			}
		}
		return t.core.Rule(ctx, id, ruling, value)
	}
}
