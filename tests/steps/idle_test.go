package steps

import (
	"context"
	"fmt"
	"iter"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

// scanCounter counts the records that scans return.
type scanCounter struct {
	*faultyStore
	records atomic.Int64
}

func (s *scanCounter) Scan(ctx context.Context, q store.Query) iter.Seq2[store.Record, error] {
	return func(yield func(store.Record, error) bool) {
		for record, err := range s.Store.Scan(ctx, q) {
			if s.records.Add(1); !yield(record, err) {
				return
			}
		}
	}
}

func TestAnIdleTrackerDoesNotKeepReadingItsHaltedRequests(t *testing.T) {
	const halted = 500
	onSQLite(t, func(r *rig) {
		older := r.start(options{Resumable: true, StepVersion: "old"})
		for i := range halted {
			_, err := older.Do(r.Context(), fmt.Sprint(i), fingerprint, crashes)
			r.fails(err, api.ErrHalted)
		}
		counter := &scanCounter{faultyStore: &faultyStore{Store: r.open()}}
		p := r.start(options{Resumable: true, Store: counter})
		p.reconcile(api.ReconcileOptions{}, with(returns("settled", nil)))
		time.Sleep(time.Second)
		counter.records.Store(0)
		time.Sleep(5 * time.Second)
		r.equal("the records read while idle", counter.records.Load(), int64(0))

		// It still learns at once what other processes do.
		r.ok(older.Resolve(r.Context(), "0", "by hand"))
		time.Sleep(time.Second)
		r.equal("the halted requests", p.Stats().Halted, int64(halted-1))
		_, err := r.start(resumable).do(crashes)
		r.fails(err, api.ErrHalted)
		time.Sleep(time.Second)
		r.equal("the reconciled value", must(p.Lookup(r.Context(), id)).Value, "settled")
	})
}

// The sweep for lapsed leases walks this index twice a second.
func TestHaltedRequestsStayOutOfTheIndexOfLeases(t *testing.T) {
	withEachTransactor(t, func(r *rig, start func() *ledger) {
		l := start()
		l.halts(inOrder(r.acts("reserve", once), crashes))
		var leased int
		r.ok(l.db.QueryRowContext(r.Context(), "SELECT count(*) FROM keyactor_records WHERE lease_end <> 0").Scan(&leased))
		r.equal("the rows with a lease", leased, 0)
		r.eventually(func() bool { return l.Stats().Halted == 1 })
	})
}
