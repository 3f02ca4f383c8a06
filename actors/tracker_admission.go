package actors

import (
	"context"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/owners"
	"github.com/keyactor/keyactor/internal/spec"
	"github.com/keyactor/keyactor/messages"
)

// admission is a Do if it has work, a Lookup if it only looks, and otherwise a Track.
type admission[V any] struct {
	call[spec.Request[V]]
	place[*admission[V]]
	ctx             context.Context
	id, fingerprint string
	work            func(context.Context) (V, error)
	// A patient lookup is a Wait.
	lookOnly, patient bool

	// token is the token of the claim, should it be won.
	token    string
	owner    *actor.PID
	watch    *owners.Watch
	proposal *spec.Request[V]
	reported bool
}

// departure says that the caller of an admission has gone.
type departure[V any] admission[V]

// answer is for every answer but a claim.
func (a *admission[V]) answer(view spec.Request[V], err error) {
	a.watch.Stop()
	a.call.answer(view, err)
}

func (a *admission[V]) refuse(err error) { a.answer(spec.Request[V]{ID: a.id}, err) }

func (a *admission[V]) waitsFor(record *spec.Request[V]) bool {
	return record != nil && record.State == messages.StateProcessing &&
		(a.patient || (a.work != nil && record.Fingerprint == a.fingerprint))
}

func (a *admission[V]) propose(node string, keyActor *actor.PID) {
	if a.lookOnly {
		return
	}
	a.proposal = &spec.Request[V]{
		ID: a.id, State: messages.StateProcessing, Token: a.token, Fingerprint: a.fingerprint,
		Node: node, Owner: keyActor, Since: time.Now(),
	}
	if a.owner != nil {
		// A PID that has been used holds on to its actor, which the record would outlive.
		a.proposal.Owner = actor.NewPID(a.owner.Address, a.owner.Id)
	}
}

func (a *admission[V]) perform(l ledger[V]) (*spec.Request[V], error) {
	if a.lookOnly {
		return l.get(a.id)
	}
	return l.claim(a.proposal)
}

func (k *requestKey[V]) onAdmission(a *admission[V]) {
	switch {
	case k.closed:
		a.refuse(messages.ErrClosed)
	case a.over.Load():
		// Its caller left before anything began.
	case k.claim != nil && k.claim.unsaved != nil:
		k.answerOrQueue(a, k.claim.unsaved.provisional)
	case k.claim != nil && (!a.lookOnly || a.patient):
		k.answerOrQueue(a, k.claim.record)
	default:
		k.take(a)
	}
}

func (k *requestKey[V]) answerOrQueue(a *admission[V], record *spec.Request[V]) {
	if !a.waitsFor(record) {
		k.tracker.reply(a, record, nil)
		return
	}
	k.tracker.reportHit(a, record)
	if limit := k.tracker.config.MaxWaiters; k.waiters.count >= limit {
		a.refuse(fmt.Errorf("%w: %d callers are waiting for this request", messages.ErrOverloaded, limit))
	} else {
		k.queue(a)
	}
}

func (k *requestKey[V]) queue(a *admission[V]) {
	if !a.queued && !a.over.Load() && !k.waiters.join(&a.place, a) {
		a.refuse(messages.ErrCycle)
	}
}

func (k *requestKey[V]) onAdmitted(a *admission[V], record *spec.Request[V], err error) {
	t := k.tracker
	switch {
	case a.lookOnly && !a.patient && err == nil:
		t.reply(a, record, nil)
	case a.lookOnly && !a.patient:
		a.refuse(err)
	case err != nil:
		if !a.lookOnly {
			t.reportMiss(a, err)
		}
		k.waiters.leave(&a.place)
		a.refuse(err)
		// Each of the others will find out for itself.
		k.due = true
	case record == nil:
		// Only a Wait finds nothing.
		k.waiters.leave(&a.place)
		t.reply(a, nil, nil)
		k.due = true
	case !a.lookOnly && record.Token == a.token:
		k.onClaimed(a, record)
	default:
		if !a.queued {
			k.answerOrQueue(a, record)
		}
		k.serve(record, nil)
	}
}

func (k *requestKey[V]) onClaimed(a *admission[V], record *spec.Request[V]) {
	t := k.tracker
	k.claim = &claim[V]{record: record, winner: a}
	t.counters.Claims.Add(1)
	t.counters.Running.Add(1)
	t.reportMiss(a, nil)
	k.serve(record, nil)
	switch {
	case k.closed:
		k.waiters.leave(&a.place)
		a.refuse(messages.ErrClosed)
		k.freeUnused()
	case a.work != nil:
		k.queue(a)
		k.claim.job = t.newJob(a)
		k.waiters.node.Follow(&k.claim.job.node)
		t.env.Work(k.claim.job)
	default:
		k.handOver(a)
	}
}

// handOver gives the claim to the caller of Track, and watches over it.
func (k *requestKey[V]) handOver(a *admission[V]) {
	t := k.tracker
	view := t.view(a.id, k.claim.record)
	view.State, view.Token = messages.StateNew, a.token
	// An owner that goes after this may have settled first, so its halt must queue behind its mail.
	reason := a.watch.Reason()
	received := a.call.answer(view, nil)
	if reason != "" {
		k.backlog.Push(t.newHalt(a.id, a.token, reason, nil))
	} else if !received {
		k.freeUnused()
	} else if a.ctx.Done() != nil {
		k.claim.unwatch = context.AfterFunc(a.ctx, func() {
			t.halt(a.id, a.token, fmt.Sprint("the claim's context ended: ", context.Cause(a.ctx)))
		})
	}
}

// freeUnused releases a claim that no one was told of, so that nothing can have happened.
func (k *requestKey[V]) freeUnused() {
	k.backlog.Push(k.tracker.newSettlement(spec.Settlement[V]{ID: k.self.Key(), Token: k.claim.record.Token}))
}
