package api

import (
	"context"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/messages"
)

// Claim is the right to run one request. Settle it with one of its methods.
//
// They take effect even if their context has ended, and also on a request that
// has halted meanwhile. They fail with [ErrConflict] once the claim is settled,
// released or superseded. With [ErrStore] the outcome is kept and written later,
// unless the value cannot be encoded: then the claim stays open.
type Claim[V any] struct {
	tracker   *Tracker[V]
	id, token string
}

// Complete records the request's result.
func (c *Claim[V]) Complete(ctx context.Context, value V) error {
	return c.tracker.settle(ctx, tracker.Settlement[V]{ID: c.id, Token: c.token, State: messages.StateCompleted, Value: value})
}

// Fail records the text of the request's error. It frees the ID instead if the
// error is [Retryable], and halts the request if it is [Unknown].
func (c *Claim[V]) Fail(ctx context.Context, cause error) error {
	if cause == nil {
		return require(false, "the error is nil")
	}
	return c.tracker.settle(ctx, tracker.Failure[V](c.id, c.token, cause))
}

// Release says that nothing happened, and frees the ID.
func (c *Claim[V]) Release(ctx context.Context) error {
	return c.tracker.settle(ctx, tracker.Settlement[V]{ID: c.id, Token: c.token})
}

// Halt says that the outcome is unknown, as after a call to a bank that timed
// out. The claim can still be settled if it becomes known.
func (c *Claim[V]) Halt(ctx context.Context, reason string) error {
	return c.tracker.settle(ctx, tracker.Settlement[V]{ID: c.id, Token: c.token, State: messages.StateHalted, Reason: reason})
}
