package tracker

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/internal/waiting"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
)

// admission is a Do or a reconciler's offer if it has work, a Transact if it has
// transact, a Lookup if it only looks, and otherwise a Track.
type admission[V any] struct {
	waiting.Call[Request[V]]
	waiting.Place[*admission[V]]
	ctx             context.Context
	id, fingerprint string
	details         string
	work            func(context.Context) (V, error)
	transact        transactor[V]
	reconciler      *reconciler[V]
	holder          *Holder
	// tiedTo, unless nil, is a context that the work's ends with.
	tiedTo context.Context
	// runsSteps is true if a claim would be resumable.
	runsSteps bool
	// A patient lookup is a Wait.
	lookOnly, patient bool
	// A remote owner is watched in its own process.
	ownerIsRemote bool

	// token is the token of the claim, should it be won.
	token    string
	owner    *actor.PID
	watch    *ownerWatch
	proposal *Request[V]
	reported bool
	// tookOver is the halted record that a won claim replaced, if any.
	tookOver *Request[V]
	attempt  *attempt
}

// departure says that the caller of an admission has gone.
type departure[V any] admission[V]

// Answer is for every answer but a claim.
func (a *admission[V]) Answer(view Request[V], err error) {
	a.watch.Stop()
	a.Call.Answer(view, err)
}

func (a *admission[V]) Refuse(err error) { a.Answer(Request[V]{ID: a.id}, err) }

// wantsOutcome is false for those who only ask where the request stands.
func (a *admission[V]) wantsOutcome() bool { return a.work != nil || a.transact != nil }

func (a *admission[V]) waitsFor(record *Request[V]) bool {
	return record != nil && record.State == messages.StateProcessing &&
		(a.patient || (a.wantsOutcome() && record.Fingerprint == a.fingerprint))
}

func (a *admission[V]) won(record *Request[V]) bool {
	return !a.lookOnly && record != nil && record.Token == a.token && record.State == messages.StateProcessing
}

func (a *admission[V]) propose(node string, keyActor *actor.PID) {
	if a.lookOnly {
		return
	}
	a.proposal = &Request[V]{
		ID: a.id, State: messages.StateProcessing, Token: a.token, Fingerprint: a.fingerprint,
		Node: node, Owner: keyActor, Since: time.Now(), History: request.History{Details: a.details},
	}
	if h := a.holder; h != nil && h.Method != "" {
		a.proposal.Route = request.NewRoute(h.Method, h.Path)
	}
	if a.owner != nil {
		// A PID that has been used holds on to its actor, which the record would outlive.
		a.proposal.Owner = actor.NewPID(a.owner.Address, a.owner.Id)
	}
}

func (a *admission[V]) perform(t *Tracker[V]) (record *Request[V], err error) {
	switch {
	case a.lookOnly || a.reconciler != nil:
		record, err = t.ledger.get(a.id)
	case a.runsSteps:
		record, err = a.claimWithSteps(t)
	default:
		record, err = t.ledger.claim(a.proposal)
	}
	if err != nil || !a.takesOver(t, record) {
		return record, err
	}
	if record, err = a.takeOver(t, record); record == nil && err == nil && a.reconciler == nil {
		return a.perform(t) // It was released meanwhile.
	}
	return record, err
}

func (k *requestKey[V]) onAdmission(a *admission[V]) {
	switch {
	case k.closed:
		a.Refuse(messages.ErrClosed)
	case a.Over.Load():
		// Its caller left before anything began.
	case k.claim != nil && a.reconciler != nil:
		a.Refuse(messages.ErrConflict)
	case k.claim != nil && k.claim.transaction != nil && (!a.lookOnly || a.patient):
		k.onAdmissionDuringTransaction(a)
	case k.claim != nil && k.claim.unsaved != nil:
		k.answerOrQueue(a, k.claim.unsaved.provisional)
	case k.claim != nil && (!a.lookOnly || a.patient):
		k.answerOrQueue(a, k.claim.record)
	default:
		k.take(a)
	}
}

func (k *requestKey[V]) answerOrQueue(a *admission[V], record *Request[V]) {
	if !a.waitsFor(record) {
		k.tracker.reply(a, record, nil)
		return
	}
	k.tracker.reportHit(a, record)
	if limit := k.tracker.config.MaxWaiters; k.waiters.Count >= limit {
		a.Refuse(fmt.Errorf("%w: %d callers are waiting for this request", messages.ErrOverloaded, limit))
	} else {
		k.queue(a)
	}
}

func (k *requestKey[V]) queue(a *admission[V]) {
	if !a.Queued && !a.Over.Load() && !k.waiters.Join(&a.Place, a) {
		a.Refuse(messages.ErrCycle)
	}
}

func (k *requestKey[V]) onAdmitted(a *admission[V], record *Request[V], err error) {
	t := k.tracker
	switch {
	case a.lookOnly && !a.patient && err == nil:
		t.reply(a, k.withLiveSteps(record), nil)
	case a.lookOnly && !a.patient:
		a.Refuse(err)
	case a.reconciler != nil && !a.won(record):
		a.Refuse(cmp.Or(err, messages.ErrConflict))
	case err != nil:
		if !a.lookOnly {
			t.reportMiss(a, err)
		}
		k.waiters.Leave(&a.Place)
		a.Refuse(err)
		// Each of the others will find out for itself.
		k.due = true
	case record == nil:
		// Only a Wait finds nothing.
		k.waiters.Leave(&a.Place)
		t.reply(a, nil, nil)
		k.due = true
	case a.won(record) || !a.lookOnly && !a.runsSteps && record.Token == a.token:
		// A claim may have lapsed and halted before its answer came. Plain work can
		// still settle it, but no step can be recorded under it.
		k.onClaimed(a, record)
	default:
		if !a.Queued {
			k.answerOrQueue(a, record)
		}
		k.serve(record, nil)
	}
}

func (k *requestKey[V]) onClaimed(a *admission[V], record *Request[V]) {
	t := k.tracker
	k.claim = &claim[V]{record: record, winner: a}
	t.counters.Running.Add(1)
	t.reportClaim(a, record)
	k.serve(record, nil)
	switch {
	case k.closed:
		k.waiters.Leave(&a.Place)
		a.Refuse(messages.ErrClosed)
		k.freeUnused()
	case a.work != nil && a.Over.Load() && !a.Blocks():
		// Its future timed out while the claim was being written.
		k.waiters.Leave(&a.Place)
		k.freeUnused()
	case a.work != nil:
		k.queue(a)
		k.claim.job = &job[V]{}
		k.claim.job.prepare(t, a)
		k.waiters.Node.Follow(&k.claim.job.Node)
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
	k.claim.handedOver = true
	t.env.CountOpenClaims(1)
	if a.runsSteps {
		t.equip(a.holder, k.claim.record, a.attempt)
	}
	if !a.Call.Answer(view, nil) {
		k.freeUnused()
	} else if a.ctx.Done() != nil {
		k.claim.unwatch = context.AfterFunc(a.ctx, func() {
			t.halt(a.id, a.token, fmt.Sprint("the claim's context ended: ", context.Cause(a.ctx)))
		})
	}
}

// freeUnused undoes a claim that no one was told of, so that nothing can have happened under it.
func (k *requestKey[V]) freeUnused() {
	undo := Settlement[V]{ID: k.self.Key(), Token: k.claim.record.Token}
	if before := k.claim.winner.tookOver; before != nil {
		undo.State, undo.Reason, undo.quiet = messages.StateHalted, before.Reason, true
	}
	k.backlog.Push(k.tracker.newSettlement(undo))
}
