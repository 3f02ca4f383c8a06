package storecopy

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/store"
)

var stages = []string{"comparing", "copying", "checking", "looking for stale entries"}

func TestARequestThatBeginsDuringTheCopyFailsIt(t *testing.T) {
	late := request("late", completed)
	for kind, empty := range kinds {
		for _, stage := range stages {
			t.Run(kind+" while "+stage, func(t *testing.T) {
				from, to := empty(t), onSQLite(t)
				for _, begin := range []func(){func() { from.claim(late, time.Hour) }, func() { from.remove(late); from.put(late) }} {
					_, err := run(t.Context(), from, to, Options{}, map[string]func(){stage: begin})
					wantRefusal(t, err, "FROM has live requests", "during the copy")
					from.put(request("late", halted))
				}
				from.put(late)
				if to.get(late).State == completed {
					to.remove(late) // It had arrived before the copy failed.
				}
				must(run(t.Context(), from, to, Options{}, nil))
				to.wantContents(from.contents())
			})
		}
	}
}

func TestALapsedClaimThatWakesDuringTheCopyFailsIt(t *testing.T) {
	claim := request("frozen", processing)
	for _, stage := range stages {
		for what, wake := range map[string]func(from *end){
			"renews": func(from *end) {
				must(0, from.Renew(t.Context(), claim.Name, []store.Held{{Key: claim.Key, Token: claim.Token}}, time.Hour))
			},
			"commits a step": func(from *end) {
				step := store.Step{Name: claim.Name, Key: claim.Key, Token: claim.Token, Label: "book"}
				must(0, from.transactor().TransactStep(t.Context(), step, func(context.Context, *sql.Tx) ([]byte, error) { return nil, nil }))
			},
		} {
			t.Run(what+" while "+stage, func(t *testing.T) {
				from, to := onSQLite(t), onSQLite(t)
				from.claim(claim, 0)
				counts, err := run(t.Context(), from, to, Options{}, map[string]func(){stage: func() { wake(from) }})
				if counts.Receipts == 0 { // A step that commits before its request is read just travels with it.
					wantRefusal(t, err, "FROM has live requests", `"frozen"`)
				}
			})
		}
	}
}

func TestAnOpenTransactIsALiveRequest(t *testing.T) {
	from, to := onPostgres(t), onSQLite(t)
	must(from.transactor().Transact(t.Context(), "orders", []byte("order"), func(context.Context, *sql.Tx) (store.Content, error) {
		_, err := from.copyTo(to)
		wantRefusal(t, err, "a transaction is open")
		onPostgres(t).wantCopy(to, Counts{})
		return request("order", completed), nil
	}))
	from.wantCopy(to, Counts{Requests: 1, Copied: 1})
}

func TestALiveRequestOfTheSameTrackerInTOIsRefused(t *testing.T) {
	from, to := onSQLite(t), onSQLite(t)
	from.put(request("paid", completed))
	to.claim(request("running", processing), time.Hour)
	_, err := from.copyTo(to)
	wantRefusal(t, err, "TO has live requests: 1", `"running"`)
	same(t, "records in TO", len(to.contents()), 1)
}

func TestEntriesThatChangeDuringTheCopyAreLeftOut(t *testing.T) {
	from, to := onSQLite(t), onSQLite(t)
	from.put(entry("steady", "old"), entry("reloaded", "old"), entry("invalidated", "old"))
	counts := must(run(t.Context(), from, to, Options{}, map[string]func(){"checking": func() {
		from.put(entry("reloaded", "new"), entry("new", "new"))
		from.remove(entry("invalidated", "old"))
	}}))
	same(t, "the counts", counts, Counts{Entries: 1, Copied: 3, Late: 2, Removed: 2})
	same(t, "records in TO", len(to.contents()), 1)
}

func TestRecordsThatDoNotArriveFailTheCheck(t *testing.T) {
	from, to := onSQLite(t), onSQLite(t)
	from.plantRequests(3)
	_, err := run(t.Context(), from, to, Options{}, map[string]func(){"checking": func() { to.remove(request("00001", halted)) }})
	if err == nil || !strings.Contains(err.Error(), "the counts differ: TO lacks or has changed 1 of") {
		t.Errorf("got %v, want an error about the counts", err)
	}
}

func TestOneStoreUnderTwoAddressesIsRefused(t *testing.T) {
	from := onPostgres(t)
	from.put(request("paid", completed))
	if _, err := from.copyTo(open(t, pgtest.NewProxy(t, from.location).URL(), storeopen.Options{})); !errors.Is(err, ErrSameStore) {
		t.Errorf("got %v, want ErrSameStore", err)
	}
}

// ahead has a clock that is an hour fast.
type ahead struct{ *end }

func (s ahead) Get(ctx context.Context, name string, key []byte) (store.Record, error) {
	record, err := s.end.Get(ctx, name, key)
	record.Now = record.Now.Add(time.Hour)
	return record, err
}

func TestClocksThatDisagreeAreRefused(t *testing.T) {
	_, err := onSQLite(t).copyTo(ahead{onSQLite(t)})
	wantRefusal(t, err, "the clocks of FROM and TO differ by 1h")
}
