package storeadmin

import (
	"context"
	"iter"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Case is a case with the record that it was read from.
type Case struct {
	request.Case
	Record *store.Record
	// Unreadable is why the case has no history, if it has none.
	Unreadable error
}

// CaseOf reads a request. One whose history cannot be read is a case all the same.
func CaseOf(r *store.Record) *Case {
	history, err := request.HistoryOf(r)
	state, since := StateOf(r), r.CreatedAt
	if state == messages.StateProcessing && history.Progress != nil {
		// Each step has written the record since.
		since = history.Progress.AttemptBegan
	}
	return &Case{Record: r, Unreadable: err, Case: request.Case{
		Tracker: r.Name, ID: string(r.Key), State: state, Reason: ReasonOf(r), Node: r.Node, Fingerprint: r.Fingerprint,
		Age: r.Now.Sub(since), History: history, Token: r.Token,
	}}
}

// Cases streams the halted or the processing requests of a tracker, or of all if
// that is empty. Steps may be large, so they are read only on demand.
func Cases(ctx context.Context, s store.Store, tracker string, state messages.State, withSteps bool) iter.Seq2[*Case, error] {
	q := store.Query{Name: tracker, Kind: store.KindRequest, Claimed: state == messages.StateProcessing, NoPayloads: !withSteps}
	return func(yield func(*Case, error) bool) {
		for record, err := range InState(ctx, s, q, state) {
			if !yield(CaseOf(&record), err) {
				return
			}
		}
	}
}
