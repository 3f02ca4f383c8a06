package api

import (
	"cmp"
	"context"
	"time"

	"github.com/keyactor/keyactor/actors/tracker"
	"github.com/keyactor/keyactor/api/internal/convert"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/messages"
)

const defaultHaltedLimit = 1000

func (t *Tracker[V]) route(message any, sender registry.Sender) bool {
	ctx := context.Background()
	switch m := message.(type) {
	case *messages.Track:
		track := t.core.Track
		if present := sender.Present(); present != nil {
			track, ctx = t.core.TrackRemote, present
		}
		_, _ = track(withDetails(ctx, m.Details), m.ID, m.Fingerprint, m.Owner, statusReply[V](m.ID, sender))
	case *messages.Do:
		t.onDo(m, sender)
	case *messages.Lookup:
		_, _ = t.core.Lookup(ctx, m.ID, statusReply[V](m.ID, sender))
	case *messages.Complete:
		value, err := convert.Field[V]("Value", m.Value)
		change := tracker.Settlement[V]{ID: m.ID, Token: m.Token, State: messages.StateCompleted, Value: value}
		t.onSettle(change, cmp.Or(checkToken(m.Token), err), sender)
	case *messages.Fail:
		t.onSettle(tracker.Failure[V](m.ID, m.Token, m.Err), cmp.Or(checkToken(m.Token), require(m.Err != nil, "Err is nil")), sender)
	case *messages.Halt:
		t.onSettle(tracker.Settlement[V]{ID: m.ID, Token: m.Token, State: messages.StateHalted, Reason: m.Reason}, checkToken(m.Token), sender)
	case *messages.Release:
		t.onSettle(tracker.Settlement[V]{ID: m.ID, Token: m.Token}, nil, sender)
	case *messages.Resolve:
		value, err := convert.Field[V]("Value", m.Value)
		t.onSettle(tracker.Settlement[V]{ID: m.ID, State: messages.StateCompleted, Value: value}, err, sender)
	case *messages.ListHalted:
		t.onListHalted(m.Limit, sender)
	default:
		return false
	}
	return true
}

func withDetails(ctx context.Context, details string) context.Context {
	if details == "" {
		return ctx
	}
	return WithDetails(ctx, details)
}

// checkToken keeps a claim's holder from passing for an operator.
func checkToken(token string) error {
	return require(token != "", "Token is empty; it comes with the Status that answers Track")
}

func (t *Tracker[V]) onDo(m *messages.Do, sender registry.Sender) {
	if m.Func == nil {
		sender.Reply(&messages.Status{ID: m.ID, Err: require(false, "Func is nil")})
		return
	}
	do, work := t.core.Do, until(sender.Deadline(), typedWork[V](m.Func))
	if sender.Present() != nil {
		do = t.core.DoRemote
	}
	_, _ = do(withDetails(sender.WhileWaiting(), m.Details), m.ID, m.Fingerprint, work, statusReply[V](m.ID, sender))
}

// until gives work a deadline, unless that is zero. Work that the deadline cuts short has not failed: no one knows how far it got.
func until[V any](deadline time.Time, work func(context.Context) (V, error)) func(context.Context) (V, error) {
	if deadline.IsZero() {
		return work
	}
	return func(ctx context.Context) (V, error) {
		ctx, cancel := context.WithDeadline(ctx, deadline)
		defer cancel()
		value, err := work(ctx)
		if err != nil && !time.Now().Before(deadline) && mark.StateAfter(err) == messages.StateFailed {
			err = Unknown(err)
		}
		return value, err
	}
}

// typedWork gives a Do's function its type. Work that returns a value of
// another type has happened all the same, so it must not count as failed.
func typedWork[V any](work func(context.Context) (any, error)) func(context.Context) (V, error) {
	return func(ctx context.Context) (none V, err error) {
		result, err := work(ctx)
		if err != nil {
			return none, err
		}
		value, err := convert.Field[V]("the result of Func", result)
		return value, Unknown(err)
	}
}

func (t *Tracker[V]) onSettle(change tracker.Settlement[V], invalid error, sender registry.Sender) {
	if invalid != nil {
		sender.Reply(&messages.Status{ID: change.ID, Err: invalid})
		return
	}
	_, _ = t.core.Settle(context.Background(), change, statusReply[V](change.ID, sender))
}

func (t *Tracker[V]) onListHalted(limit int, sender registry.Sender) {
	list := &messages.HaltedList{}
	sender.ReplyAfter(func(ctx context.Context) error {
		if err := notNegative("Limit", limit); err != nil {
			return err
		}
		for r, err := range t.core.Halted(ctx) {
			if list.More = len(list.Requests) == cmp.Or(limit, defaultHaltedLimit); list.More || err != nil {
				return err
			}
			list.Requests = append(list.Requests, statusMessage(r.ID, r, nil))
		}
		return nil
	}, func(err error) any {
		list.Err = err
		return list
	})
}

func statusReply[V any](id string, sender registry.Sender) func(tracker.Request[V], error) bool {
	return func(r tracker.Request[V], err error) bool { return sender.Reply(statusMessage(id, r, err)) }
}

func statusMessage[V any](id string, r tracker.Request[V], err error) *messages.Status {
	status := &messages.Status{
		ID: id, State: r.State, Token: r.Token, Replayed: r.Replayed, Fingerprint: r.Fingerprint, Reason: r.Reason,
		Node: r.Node, Owner: r.Owner, Since: r.Since, ExpiresAt: r.ExpiresAt, Err: err,
		Details: r.Details, StartedAt: r.StartedAt, Resumable: r.Resumable, Method: r.Route.Method(), Path: r.Route.Path(),
	}
	if r.State == messages.StateCompleted {
		status.Value = r.Value
	}
	return status
}
