package api

import (
	"cmp"
	"context"

	"github.com/keyactor/keyactor/internal/hub"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

const defaultHaltedLimit = 1000

func (t *Tracker[V]) route(message any, sender hub.Sender) bool {
	ctx := context.Background()
	switch m := message.(type) {
	case *messages.Track:
		_, _ = t.core.Track(ctx, m.ID, m.Fingerprint, m.Owner, statusReply[V](m.ID, sender))
	case *messages.Do:
		t.onDo(m, sender)
	case *messages.Lookup:
		_, _ = t.core.Lookup(ctx, m.ID, statusReply[V](m.ID, sender))
	case *messages.Complete:
		value, err := typed[V]("Value", m.Value)
		change := spec.Settlement[V]{ID: m.ID, Token: m.Token, State: messages.StateCompleted, Value: value}
		t.onSettle(change, cmp.Or(checkToken(m.Token), err), sender)
	case *messages.Fail:
		t.onSettle(spec.Failure[V](m.ID, m.Token, m.Err), cmp.Or(checkToken(m.Token), require(m.Err != nil, "Err is nil")), sender)
	case *messages.Halt:
		t.onSettle(spec.Settlement[V]{ID: m.ID, Token: m.Token, State: messages.StateHalted, Reason: m.Reason}, checkToken(m.Token), sender)
	case *messages.Release:
		t.onSettle(spec.Settlement[V]{ID: m.ID, Token: m.Token}, nil, sender)
	case *messages.Resolve:
		value, err := typed[V]("Value", m.Value)
		t.onSettle(spec.Settlement[V]{ID: m.ID, State: messages.StateCompleted, Value: value}, err, sender)
	case *messages.ListHalted:
		t.onListHalted(m.Limit, sender)
	default:
		return false
	}
	return true
}

// checkToken keeps a claim's holder from passing for an operator.
func checkToken(token string) error {
	return require(token != "", "Token is empty; it comes with the Status that answers Track")
}

func (t *Tracker[V]) onDo(m *messages.Do, sender hub.Sender) {
	if m.Func == nil {
		sender.Reply(&messages.Status{ID: m.ID, Err: require(false, "Func is nil")})
		return
	}
	_, _ = t.core.Do(context.Background(), m.ID, m.Fingerprint, typedFunc[V](m.Func), statusReply[V](m.ID, sender))
}

func (t *Tracker[V]) onSettle(change spec.Settlement[V], invalid error, sender hub.Sender) {
	if invalid != nil {
		sender.Reply(&messages.Status{ID: change.ID, Err: invalid})
		return
	}
	_, _ = t.core.Settle(context.Background(), change, statusReply[V](change.ID, sender))
}

func (t *Tracker[V]) onListHalted(limit int, sender hub.Sender) {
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

func statusReply[V any](id string, sender hub.Sender) func(spec.Request[V], error) bool {
	return func(r spec.Request[V], err error) bool { return sender.Reply(statusMessage(id, r, err)) }
}

func statusMessage[V any](id string, r spec.Request[V], err error) *messages.Status {
	status := &messages.Status{
		ID: id, State: r.State, Token: r.Token, Replayed: r.Replayed, Fingerprint: r.Fingerprint, Reason: r.Reason,
		Node: r.Node, Owner: r.Owner, Since: r.Since, ExpiresAt: r.ExpiresAt, Err: err,
	}
	if r.State == messages.StateCompleted {
		status.Value = r.Value
	}
	return status
}
