package inspector

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func TestHaltedRequestsHaveReasonNodeAndAnExactID(t *testing.T) {
	eachSource(t, func(t *testing.T, rt *api.Runtime, db store.Store, page func(Options) http.Handler) {
		halt(t, newTracker(rt, "payments", db), "a\xff\u202e", "boom")
		halted := liveOf(page(Options{})).Halted
		if halted.Count != 1 {
			t.Fatalf("got %+v", halted)
		}
		row := halted.Rows[0]
		equal(t, "row", [5]string{row.Tracker, row.ID, string(row.Ref), row.Reason, row.Node},
			[5]string{"payments", `"a\xff\u202e"`, "a\xff\u202e", "boom", "node-1"})
	})
}

func TestTheNewestHaltedRequestsOfAllTrackersComeFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt := start(t)
		trackers := []*api.Tracker[receipt]{newTracker(rt, "a", nil), newTracker(rt, "b", nil)}
		for i := range 900 {
			halt(t, trackers[i%2], fmt.Sprint(i), "boom")
			time.Sleep(time.Second)
		}
		halted := liveOf(must(New(rt, Options{}))).Halted
		equal(t, "count", halted.Count, 900)
		equal(t, "rows", len(halted.Rows), haltedShown)
		for i, row := range halted.Rows {
			equal(t, "ID", row.ID, fmt.Sprint(899-i))
			equal(t, "age", row.Age, seconds(i+1))
		}
	})
}

// abandon leaves the claim of a process that died, with no tracker to notice.
func abandon(t *testing.T, db store.Store, id string) {
	must(db.Claim(t.Context(), store.Claim{Lease: time.Hour, Content: store.Content{
		Name: "payments", Key: []byte(id), Kind: store.KindRequest, Token: "t", Node: "gone", Codec: "cbor",
	}}))
	must(0, db.Renew(t.Context(), "payments", []store.Held{{Key: []byte(id), Token: "t"}}, 0))
}

func TestADeadProcessesClaimIsHaltedWithNoServiceRunning(t *testing.T) {
	db := openStore(t)
	abandon(t, db, "order-1")
	page := must(NewForStore(db, Options{AllowChanges: true}))
	if halted := liveOf(page).Halted; halted.Count != 1 || !strings.Contains(halted.Rows[0].Reason, "node gone was lost") {
		t.Errorf("got %+v", halted)
	}
	equal(t, "halted in the contents", contentsOf(page).Names[0].Halted, 1)
	equal(t, "status", serve(page, actionRequest("resolve", action{Tracker: "payments", Ref: []byte("order-1"), Value: `{"Cents": 7}`})).Code, http.StatusNoContent)
	status := must(newTracker(start(t), "payments", db).Lookup(t.Context(), "order-1"))
	equal(t, "state", status.State, messages.StateCompleted)
	equal(t, "value", status.Value, receipt{7})
}

func TestFiguresAndFlightsOfPartsCreatedLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt, ctx := start(t), t.Context()
		hiding, showing := must(New(rt, Options{})), must(New(rt, Options{ShowKeys: true}))
		search := must(api.NewPaginator(rt, "search", func(context.Context, string) ([]int, error) {
			time.Sleep(10 * time.Second)
			return []int{1}, nil
		}, func(n int) api.SortKey { return api.SortBy(n) }, api.PaginatorOptions{}))
		must(search.Page(ctx, "hats", api.PageRequest{}))
		must(search.Page(ctx, "hats", api.PageRequest{}))
		part := liveOf(showing).Service.Parts[0]
		equal(t, "figures", fmt.Sprint(part.Name, part.Kind, part.Hits, part.Misses, *part.MeanLoad), fmt.Sprint("search", "paginator", 1, 1, 10))

		for range 3 {
			go func() { _, _ = search.Page(ctx, "secret", api.PageRequest{}) }()
		}
		time.Sleep(time.Second)
		_, _, _ = newTracker(rt, "payments", nil).Track(ctx, "secret-id", "")
		time.Sleep(time.Second)
		equal(t, "flights", [2]flightRow(liveOf(showing).Service.Flights), [2]flightRow{{"search", "secret", 2, 3}, {"payments", "secret-id", 1, 0}})
		equal(t, "hidden flights", [2]flightRow(liveOf(hiding).Service.Flights), [2]flightRow{{"search", "", 2, 3}, {"payments", "", 1, 0}})
		time.Sleep(time.Minute)
	})
}

// hangingStore answers nothing.
type hangingStore struct{ store.Store }

func (hangingStore) Changes(ctx context.Context, _ string) ([]store.Change, string, error) {
	<-ctx.Done()
	return nil, "", ctx.Err()
}

func (hangingStore) Scan(ctx context.Context, _ store.Query) iter.Seq2[store.Record, error] {
	return func(yield func(store.Record, error) bool) {
		<-ctx.Done()
		yield(store.Record{}, ctx.Err())
	}
}

func TestAStoreThatHangsIsNamedAndHidesNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt := start(t)
		newTracker(rt, "stuck", hangingStore{})
		halt(t, newTracker(rt, "emails", nil), "a", "boom")
		must(must(api.NewCache(rt, "pages", filler, api.CacheOptions[int, string]{})).Get(t.Context(), 1))
		page := must(New(rt, Options{}))
		live, contents := liveOf(page), contentsOf(page)
		if !live.Halted.Failed || live.Halted.Count != 1 || len(live.Service.Parts) != 3 || len(contents.Names) != 1 {
			t.Errorf("got %+v and %+v", live, contents)
		}
		for _, problems := range [][]string{live.Problems, contents.Problems} {
			if len(problems) != 1 || !strings.Contains(problems[0], `"stuck"`) {
				t.Errorf("got %q", problems)
			}
		}
	})
}

func TestViewersShareAReadingWhichRestsInProportionToItsCost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		readings := 0
		r := newReading(func(context.Context) int { time.Sleep(time.Second); readings++; return readings }, time.Second, time.Minute)
		for range 5 {
			go func() { equal(t, "shared", string(must(r.get(t.Context()))), "1") }()
		}
		synctest.Wait()
		leaving, leave := context.WithCancel(t.Context())
		leave()
		if _, err := r.get(leaving); !errors.Is(err, context.Canceled) {
			t.Errorf("a caller who left got %v", err)
		}
		time.Sleep(10 * time.Second)
		equal(t, "while resting", string(must(r.get(t.Context()))), "1")
		time.Sleep(time.Second)
		equal(t, "afterwards", string(must(r.get(t.Context()))), "2")
	})
}
