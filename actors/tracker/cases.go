package tracker

import (
	"cmp"
	"context"
	"iter"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Case is a case with the tracker's answer about it.
type Case[V any] struct {
	request.Case
	View Request[V]
}

func (t *Tracker[V]) caseOf(r *Request[V]) request.Case {
	return request.Case{
		Tracker: t.config.Name, ID: r.ID, State: r.State, Reason: r.Reason, Node: r.Node, Fingerprint: r.Fingerprint,
		Age: r.now().Sub(r.Since), History: r.History, Token: r.Token,
	}
}

// Cases lists the halted or the processing requests, in any order. Steps may be
// large, so a store is asked for them only on demand.
func (t *Tracker[V]) Cases(ctx context.Context, state messages.State, withSteps bool) iter.Seq2[*Case[V], error] {
	return func(yield func(*Case[V], error) bool) {
		if err := t.env.AdmitRequest(ctx); err != nil {
			yield(&Case[V]{}, err)
			return
		}
		records := t.ledger.halted(ctx)
		if t.stored != nil && (withSteps || state == messages.StateProcessing) {
			records = t.stored.inState(ctx, state, withSteps)
		} else if state == messages.StateProcessing {
			records = t.runningHere(ctx)
		}
		for record, err := range records {
			if err != nil {
				yield(&Case[V]{}, err)
				return
			}
			if !yield(&Case[V]{t.caseOf(record), t.view("", record)}, nil) {
				return
			}
		}
	}
}

func (l *storeLedger[V]) inState(ctx context.Context, state messages.State, withSteps bool) iter.Seq2[*Request[V], error] {
	return func(yield func(*Request[V], error) bool) {
		if err := l.reapAll(ctx, func() {}); err != nil {
			yield(nil, err)
			return
		}
		for stored, err := range l.table.Scan(ctx, store.Query{State: state, Claimed: state == messages.StateProcessing, NoPayloads: !withSteps}) {
			// One whose history cannot be read is listed all the same.
			if r, _ := headerOf[V](&stored); !yield(r, err) {
				return
			}
		}
	}
}

// runningHere lists the claims of a tracker in memory.
func (t *Tracker[V]) runningHere(ctx context.Context) iter.Seq2[*Request[V], error] {
	return func(yield func(*Request[V], error) bool) {
		for _, flight := range t.Flights() {
			record, err := t.whole(ctx, flight.Key.(string))
			if (err != nil || record != nil && record.State == messages.StateProcessing) && !yield(record, err) {
				return
			}
		}
	}
}

// whole reads a record with its token and its steps. In memory, only the attempt has
// the steps of a running request.
func (t *Tracker[V]) whole(ctx context.Context, id string) (*Request[V], error) {
	if t.stored != nil {
		stored, err := t.config.Table.Get(ctx, []byte(id))
		if err != nil {
			return nil, err
		}
		return t.stored.read(stored)
	}
	record, _ := t.ledger.get(id)
	if record == nil || record.State != messages.StateProcessing || !record.HasSteps() {
		return record, nil
	}
	live, err := t.Lookup(ctx, id, nil)
	// An answer has no token. If the claim has outlasted the answer, that was about it.
	if now, _ := t.ledger.get(id); err != nil || now != record {
		return now, err
	}
	live.Token = record.Token
	return &live, nil
}

// Case reads one request with its steps. An absent one has StateUnknown.
func (t *Tracker[V]) Case(ctx context.Context, id string) (request.Case, error) {
	if err := cmp.Or(checkRequest(id, ""), t.env.AdmitRequest(ctx)); err != nil {
		return request.Case{}, err
	}
	record, err := t.whole(ctx, id)
	return t.caseOf(cmp.Or(record, &Request[V]{ID: id})), err
}

// Rule applies an operator's ruling, and returns the state that it leads to. The value
// is for Resolve. A ruling that has begun is waited for, so that the answer is the truth.
func (t *Tracker[V]) Rule(ctx context.Context, id string, ruling request.Ruling, value V) (messages.State, error) {
	if err := cmp.Or(checkRequest(id, ""), t.env.AdmitRequest(ctx), ctx.Err()); err != nil {
		return 0, err
	}
	change := Settlement[V]{ID: id, Value: value, Step: &ruling}
	if ruling.Verdict == request.Resolve {
		change.State = messages.StateCompleted
	}
	if !ruling.DryRun {
		r, err := t.Settle(context.WithoutCancel(ctx), change, nil)
		return r.State, err
	}
	s := t.newSettlement(change)
	current, err := t.ledger.get(id)
	if err == nil {
		err = t.judge(s, current)
	}
	if err == nil && t.stored != nil {
		next := t.applied(s, current)
		_, err = t.stored.whole(&next, &s.packed)
	}
	return s.State, err
}
