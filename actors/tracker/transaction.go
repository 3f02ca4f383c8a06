package tracker

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/internal/request/mark"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// transactor runs one database transaction, in which outcome calls the user's work.
type transactor[V any] func(ctx context.Context, outcome func(context.Context, func(context.Context) (V, error)) (store.Content, error)) (store.Record, error)

// Transact is Do for work whose writes commit with its outcome.
func Transact[Tx, V any](ctx context.Context, t *Tracker[V], db store.Transactor[Tx], id, fingerprint string, work func(context.Context, Tx) (V, error)) (Request[V], error) {
	if err := cmp.Or(t.env.AdmitRequest(ctx), checkTransactor(ctx, db, t.config.Table)); err != nil {
		return Request[V]{ID: id}, err
	}
	a := &admission[V]{ctx: ctx, id: id, fingerprint: fingerprint, tiedTo: ctx}
	a.transact = func(ctx context.Context, outcome func(context.Context, func(context.Context) (V, error)) (store.Content, error)) (store.Record, error) {
		return db.Transact(ctx, t.config.Name, []byte(id), func(ctx context.Context, tx Tx) (store.Content, error) {
			return outcome(ctx, func(ctx context.Context) (V, error) { return work(ctx, tx) })
		})
	}
	return t.admit(a, nil)
}

// transaction runs a Transact on a worker, and is then its report to the key's actor.
// Meanwhile the actor has a claim that the store knows nothing of. It serves to
// queue the duplicates in this process, and needs no settling.
type transaction[V any] struct {
	worker[V]
	// ran is true if the work was called. Then done is the request as it would complete it.
	ran     bool
	done    *Request[V]
	refusal error

	// record is what stands afterwards. It is nil if another transaction has the request.
	record *Request[V]
	err    error
}

// Run implements [engine.Job].
func (x *transaction[V]) Run() {
	table := x.tracker.config.Table
	stored, err := x.winner.transact(&x.Work, x.outcome)
	switch {
	case err != nil && x.refusal != nil:
		x.err = mark.Spend(x.refusal)
	case err != nil && x.Err() != nil && errors.Is(err, x.Err()):
		x.err = cmp.Or(x.winner.ctx.Err(), context.Cause(x))
	case err != nil:
		x.err = table.Failed("transact", err)
	case stored.Token == x.winner.token:
		x.record = x.done
		x.record.Since, x.record.ExpiresAt = stored.CreatedAt, stored.ExpiresAt
	case stored.Token != "":
		if x.err = table.Check(&stored); x.err == nil {
			x.record, x.err = x.tracker.stored.read(stored)
		}
	}
	if err != nil && x.ran && x.refusal == nil {
		// The commit may have been made, so an outer request that passes this on has not failed.
		x.err = mark.Unknown(x.err)
	}
}

func (x *transaction[V]) outcome(ctx context.Context, work func(context.Context) (V, error)) (content store.Content, err error) {
	t, done := x.tracker, *x.winner.proposal
	x.ran, x.done, done.StartedAt, done.State = true, &done, done.Since, messages.StateCompleted
	done.Value, err = work(x.begin(ctx))
	if x.span.End(err); err == nil {
		content, err = t.stored.whole(&done, &packedValue{})
	}
	content.Name, content.Kind, x.refusal = t.config.Name, store.KindRequest, err
	return content, err
}

// Exited implements [engine.Job].
func (x *transaction[V]) Exited(crash *messages.CrashError) {
	if x.end(crash); crash != nil {
		x.err = fmt.Errorf("the transaction was rolled back: %w", crash)
	}
	x.tracker.send(x.winner.id, x)
}

// Refuse implements [waiting.Request].
func (x *transaction[V]) Refuse(err error) { x.winner.Refuse(err) }

func (k *requestKey[V]) beginTransaction(a *admission[V]) {
	if k.queue(a); !a.Queued || a.Over.Load() {
		k.waiters.Leave(&a.Place)
		k.due = true
		return
	}
	x := &transaction[V]{}
	x.prepare(k.tracker, a)
	k.claim = &claim[V]{record: a.proposal, winner: a, transaction: x}
	k.tracker.counters.Running.Add(1)
	k.waiters.Node.Follow(&x.Node)
	k.tracker.env.Work(x)
}

// onAdmissionDuringTransaction trusts no fingerprint: the transaction may yet find
// that the request is on record with another.
func (k *requestKey[V]) onAdmissionDuringTransaction(a *admission[V]) {
	processing := *k.claim.record
	processing.Fingerprint = a.fingerprint
	k.answerOrQueue(a, &processing)
}

func (k *requestKey[V]) onTransacted(x *transaction[V]) {
	if k.claim == nil || k.claim.transaction != x {
		return // Its callers were answered when the claim was dropped.
	}
	t, a := k.tracker, x.winner
	k.dropClaim()
	committed := x.record != nil && x.record.Token == a.token
	if committed || x.ran && x.err != nil {
		t.counters.Claims.Add(1)
		t.reportMiss(a, x.err)
	}
	if committed || x.err != nil {
		k.waiters.Leave(&a.Place)
		a.Answer(t.view(a.id, x.record), x.err)
	}
	if x.record == nil && x.err == nil {
		k.comeBack(storeclient.LastPoll)
	} else {
		k.serve(x.record, nil)
	}
}

// dropTransaction leaves a running transaction to end by itself. It commits whole
// or not at all, so a retry finds out which.
func (k *requestKey[V]) dropTransaction(cause error) {
	c := k.claim
	c.transaction.Cancel(cause)
	k.dropClaim()
	k.waiters.Leave(&c.winner.Place)
	c.winner.Refuse(cause)
}
