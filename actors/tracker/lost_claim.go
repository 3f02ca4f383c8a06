package tracker

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// revokes reports whether the change is an operator's halt of a running request.
func (s *settlement[V]) revokes() bool { return s.ruling != nil && s.ruling.Verdict == request.Halt }

// revoke is settle for such a halt. The holder saves its steps under the token that
// the halt replaces. So the halt also requires the lease that it read, or it could
// write an older journal over a step that has just begun.
func (l *storeLedger[V]) revoke(s *settlement[V]) (*Request[V], error) {
	stored, err := l.table.Get(context.Background(), []byte(s.ID))
	for tries := 0; err == nil; tries++ {
		current, refusal := l.decode(&stored)
		if refusal == nil {
			refusal = l.tracker.judge(s, current)
		}
		if refusal == nil && tries == request.HaltTries {
			refusal = fmt.Errorf("%w: the request is being written to; try again", messages.ErrConflict)
		}
		if refusal != nil {
			return current, refusal
		}
		next, token := l.tracker.applied(s, current), stored.Token
		var content store.Content
		if content, err = l.whole(&next, nil); err != nil {
			break
		}
		switch stored, err = l.table.WriteOverLapsed(context.Background(), content, &stored); {
		case err == nil:
			next.Since = stored.CreatedAt
			return &next, nil
		case errors.Is(err, store.ErrConflict) && stored.Token != token:
			return l.conflict(s, &stored)
		case errors.Is(err, store.ErrConflict):
			err = nil
			time.Sleep(request.HaltPause)
		}
	}
	return nil, err
}

// missedClaim is the token of a claim that a sweep did not find. That proves
// nothing, as the claim may have been on its way to the store.
type missedClaim string

// missingOwn passes on a scan of the claims. A store skips the renewal of a lost
// claim without saying so, and this is how its holder finds out.
func (l *storeLedger[V]) missingOwn(claims iter.Seq2[store.Record, error]) iter.Seq2[store.Record, error] {
	return func(yield func(store.Record, error) bool) {
		unseen := map[string][]byte{}
		for _, held := range l.table.Held() {
			unseen[held.Token] = held.Key
		}
		for stored, err := range claims {
			if delete(unseen, stored.Token); !yield(stored, err) || err != nil {
				return
			}
		}
		for token, key := range unseen {
			if l.table.Holds(token) {
				l.tracker.keys.Send(string(key), missedClaim(token))
			}
		}
	}
}

func (k *requestKey[V]) onMissed(token missedClaim) {
	if k.holds(string(token)) {
		k.claim.missed = true
	}
}

// claimCheck reads the record of a claim that was missed. No one waits for it.
type claimCheck[V any] struct{ id string }

func (c *claimCheck[V]) perform(t *Tracker[V]) (*Request[V], error) { return t.ledger.get(c.id) }

func (*claimCheck[V]) Refuse(error) {}

// showsLoss reports whether an operation found that the claim is no longer on record.
// A key takes one operation at a time, so this one began after the claim was won.
func (k *requestKey[V]) showsLoss(result *performed[V]) bool {
	if s, settles := result.operation.(*settlement[V]); settles && k.holds(s.Token) {
		return false
	}
	c := k.claim
	return result.err == nil && c != nil && c.transaction == nil && c.unsaved == nil &&
		(result.record == nil || result.record.Token != c.record.Token)
}

// oust gives up a claim that is lost, and cancels its work. If an operator has halted
// the request, the caller of Do is told at once, as the work may hang for good. Otherwise it
// was settled or taken over, and the caller waits to learn what its own work did all the same.
func (k *requestKey[V]) oust(record *Request[V]) {
	t, c, a := k.tracker, k.claim, k.claim.winner
	t.env.Log.Warn("claim lost, and its work cancelled", zap.String("name", t.config.Name), zap.String("id_hash", request.HashOf(a.id)))
	cause, halted := errClaimLost, record != nil && record.State == messages.StateHalted && request.HaltedByOperator(record.Reason)
	if halted {
		cause = &messages.HaltedError{ID: a.id, Reason: record.Reason, Cause: errClaimLost}
	}
	if c.job != nil {
		c.job.Cancel(cause)
	}
	a.holder.lose(cause)
	k.dropClaim()
	if a.Queued {
		if k.waiters.Leave(&a.Place); halted {
			a.Answer(t.view(a.id, record), cause)
		} else {
			k.ousted = append(k.ousted, a)
		}
	}
	k.serve(record, nil)
}

// answerOusted tells an ousted caller how its work ended, if s is that end.
func (k *requestKey[V]) answerOusted(s *settlement[V], record *Request[V], err error) {
	at := slices.IndexFunc(k.ousted, func(a *admission[V]) bool { return a.token == s.Token })
	if at >= 0 && err != nil {
		k.tracker.tellOutcome(k.ousted[at], s, record, errClaimLost)
		k.ousted = slices.Delete(k.ousted, at, at+1)
	}
}
