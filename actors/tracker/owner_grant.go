package tracker

import (
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

// An actor finds one of these in place of a token that it must not act on.
var (
	errOwnerStopped = fmt.Errorf("%w: the claim was released, because its owner stopped before it read the token", messages.ErrConflict)
	errClaimEnded   = fmt.Errorf("%w: the claim has ended", messages.ErrConflict)
	errReplayed     = fmt.Errorf("%w: the owner read this token before it crashed, so the work may have been done", messages.ErrConflict)
)

// Grant is a Status with a token, on its way to the sender of a Track that named an owner.
type Grant struct {
	watch  *ownerWatch
	status *messages.Status
}

// Escort returns a Grant to deliver in place of the reply if that is such a Status, and
// otherwise the reply. It must be called before the tracker's call of the deliver function returns.
func (m *Owners) Escort(reply any) any {
	if status := grantIn(reply); status != nil {
		if w := m.watchOf(status.Token); w != nil {
			return &Grant{w, status}
		}
	}
	return reply
}

// Deliver hands send the Status for its recipient, or an error if the grant has been withdrawn. It may block.
func (g *Grant) Deliver(to *actor.PID, process actor.Process, send func(status any)) {
	w := g.watch
	defer close(w.sent)
	if _, waits := w.monitor.env.System.ProcessRegistry.Get(to); !waits {
		w.Withdraw(errClaimEnded)
	}
	if withdrawn := w.post(to, process); withdrawn != nil {
		w.free()
		send(refusal(g.status, withdrawn))
		return
	}
	send(g.status)
	if future, ok := process.(engine.Future); ok {
		if _, err := future.Result(); err != nil {
			w.halt("the future timed out just as it was given the token")
		}
	}
}

// grantIn returns nil unless the message is a Status with a token.
func grantIn(message any) *messages.Status {
	if status, _ := message.(*messages.Status); status != nil && status.State == messages.StateNew && status.Token != "" {
		return status
	}
	return nil
}

func refusal(grant *messages.Status, cause error) *messages.Status {
	return &messages.Status{ID: grant.ID, Err: cause}
}
