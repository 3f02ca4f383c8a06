package api

import (
	"context"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api/internal/headers"
	"github.com/keyactor/keyactor/api/internal/registry"
)

// Find returns the PID of the cache, memo, paginator, tracker or actors with that name in the
// system. It fails with [ErrNotFound] if there is none, and with [ErrInvalid] if several runtimes have one.
func Find(system *actor.ActorSystem, name string) (*actor.PID, error) {
	if err := require(system != nil, "the actor system is nil"); err != nil {
		return nil, err
	}
	return registry.Find(system, name)
}

// Headers returns the headers for a message that is sent on behalf of ctx: its trace, its
// deadline, and in a loader or other work those of the message that started it. The map is the caller's own.
//
//	ctx.Send(users, &actor.MessageEnvelope{Header: api.Headers(call), Message: get, Sender: ctx.Self()})
func Headers(ctx context.Context) map[string]string {
	deadline, _ := ctx.Deadline()
	return headers.Of(ctx, deadline)
}
