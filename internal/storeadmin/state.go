package storeadmin

import (
	"context"
	"iter"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// abandoned reports a request that the next running tracker will halt.
func abandoned(r *store.Record) bool {
	return r.Kind == store.KindRequest && r.State == messages.StateProcessing && !r.Leased()
}

// StateOf gives the same answer whether or not a service is running.
func StateOf(r *store.Record) messages.State {
	if abandoned(r) {
		return messages.StateHalted
	}
	return r.State
}

// ReasonOf is the reason that goes with StateOf.
func ReasonOf(r *store.Record) string {
	if abandoned(r) {
		return request.Lapsed(r).Reason
	}
	return r.Reason
}

// InState streams the records that StateOf puts in the state, or all for StateUnknown.
func InState(ctx context.Context, s store.Store, q store.Query, state messages.State) iter.Seq2[store.Record, error] {
	q.State = state
	queries := []store.Query{q}
	if state == messages.StateHalted {
		// In this order, a request that a tracker halts meanwhile may come twice, but is not missed.
		q.State, q.Claimed = messages.StateProcessing, true
		queries = []store.Query{q, queries[0]}
	}
	return func(yield func(store.Record, error) bool) {
		for _, q := range queries {
			for record, err := range s.Scan(ctx, q) {
				if (err != nil || state == messages.StateUnknown || StateOf(&record) == state) && !yield(record, err) {
					return
				}
			}
		}
	}
}
