package inspector

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// haltMany halts the requests prefix-000 and up.
func haltMany(t *testing.T, tracker *api.Tracker[receipt], prefix string, count int, reason string) {
	var halting sync.WaitGroup
	for i := range count {
		halting.Go(func() { halt(t, tracker, fmt.Sprintf("%s-%03d", prefix, i), reason) })
	}
	halting.Wait()
}

func decode[T any](page http.Handler, r *http.Request) (v T) {
	must(0, json.Unmarshal(serve(page, r).Body.Bytes(), &v))
	return v
}

func view[T any](page http.Handler, query string) T {
	return decode[T](page, must(http.NewRequest(http.MethodGet, "/?view="+query, nil)))
}

func tallies(page http.Handler, name string, a action) string {
	counts := map[string]int{}
	for _, row := range decode[[]ruledRow](page, actionRequest(name, a)) {
		counts[string(row.Tally)]++
	}
	return fmt.Sprint(counts)
}

func TestRequestsAreSearchedAndPagedThrough(t *testing.T) {
	eachLedger(t, func(t *testing.T, rt *api.Runtime, db store.Store, newPage func(Options) http.Handler) {
		payments, page := newTracker(rt, "payments", db), newPage(Options{})
		haltMany(t, payments, "order", haltedShown+5, "refused")
		newShop(rt, db, "charge").halt(t, "tea", "Two Teas")
		for query, want := range map[string]int{
			"find=two+teas": 1, "find=order-10": 5, "tracker=orders": 1, "reason=REFUSED": 105, "step=charge": 1, "step=reserve": 0, "older-than=1h": 0, "newer-than=1h": 106,
		} {
			list := view[liveView](page, "live&"+query).Halted
			equal(t, query, fmt.Sprint(list.Count, list.Trackers), fmt.Sprint(want, " map[orders:1 payments:105]"))
		}
		first := view[liveView](page, "live&sort=id").Halted
		must(0, payments.Release(t.Context(), "order-000"))
		second := view[liveView](page, "live&sort=id&after="+first.Next).Halted
		equal(t, "the second page", fmt.Sprint(second.Rows[0].ID, len(second.Rows), second.Next), "order-1006")
		for _, query := range []string{"sort=size", "older-than=", "older-than=5", "newer-than=-1h", "after=" + first.Next} {
			equal(t, query, get(page, "/?view=live&"+query).Code, http.StatusBadRequest)
		}
	})
}

func TestAnActionOnManyTouchesOnlyWhatWasListed(t *testing.T) {
	eachLedger(t, func(t *testing.T, rt *api.Runtime, db store.Store, newPage func(Options) http.Handler) {
		payments, shop, page := newTracker(rt, "payments", db), newShop(rt, db, "charge"), newPage(Options{AllowChanges: true})
		haltMany(t, payments, "order", 3, "refused")
		shop.halt(t, "tea", "")
		listed := view[[]target](page, "targets&reason=refused")
		must(0, payments.Release(t.Context(), "order-001"))
		halt(t, payments, "order-001", "refused")

		equal(t, "a value that does not fit", tallies(page, "resolve", action{Many: listed, Value: "{", DryRun: true}), "map[failed:3]")
		equal(t, "a dry run", tallies(page, "release", action{Many: listed, DryRun: true}), "map[done:2 skipped:1]")
		equal(t, "the run", tallies(page, "resolve", action{Many: listed, Value: `{"Cents": 3}`}), "map[done:2 skipped:1]")
		equal(t, "the value", must(payments.Lookup(t.Context(), "order-002")).Value, receipt{3})
		row := view[liveView](page, "live&tracker=orders").Halted.Rows[0]
		equal(t, "a row with steps", tallies(page, "resolve-step", action{Many: []target{row.target}, Step: "charge", Value: `{"Cents": 4}`}), "map[done:1]")
		equal(t, "its outcome", must(shop.order(t, "tea", false)), receipt{4})
	})
}

func TestAnActionOnManyHasTheGuardsOfOne(t *testing.T) {
	rt := start(t)
	halt(t, newTracker(rt, "a", nil), "1", "")
	halt(t, newTracker(rt, "b", nil), "1", "")
	page, readOnly := must(New(rt, Options{AllowChanges: true})), must(New(rt, Options{}))
	listed := view[[]target](page, "targets")
	with := func(header, value string) *http.Request {
		r := actionRequest("release", action{Many: listed})
		r.Header.Set(header, value)
		return r
	}
	equal(t, "listing when read-only", get(readOnly, "/?view=targets").Code, http.StatusForbidden)
	equal(t, "read-only", serve(readOnly, actionRequest("release", action{Many: listed})).Code, http.StatusForbidden)
	equal(t, "another site", serve(page, with("Sec-Fetch-Site", "cross-site")).Code, http.StatusForbidden)
	equal(t, "a form", serve(page, with("Content-Type", "text/plain")).Code, http.StatusUnsupportedMediaType)
	equal(t, "no mark", serve(page, actionRequest("release", action{Many: []target{{Tracker: "a", Ref: []byte("1")}}})).Code, http.StatusBadRequest)
	equal(t, "too many", serve(page, actionRequest("release", action{Many: slices.Repeat(listed, maxBatch)})).Code, http.StatusBadRequest)
	equal(t, "one value for two trackers", serve(page, actionRequest("resolve", action{Many: listed, Value: "{}"})).Code, http.StatusBadRequest)
	equal(t, "still halted", liveOf(page).Halted.Count, 2)
}

// hang starts a request that runs until it is cancelled, and returns its error then.
func hang(t *testing.T, tracker *api.Tracker[receipt], id string) <-chan error {
	began, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		_, err := tracker.Do(api.WithDetails(t.Context(), "secret details"), id, "", func(ctx context.Context) (receipt, error) {
			close(began)
			<-ctx.Done()
			return receipt{}, ctx.Err()
		})
		ended <- err
	}()
	<-began
	return ended
}

func TestARunningRequestCanBeHaltedWhileKeysAreHidden(t *testing.T) {
	eachLedger(t, func(t *testing.T, rt *api.Runtime, db store.Store, newPage func(Options) http.Handler) {
		ended, page := hang(t, newTracker(rt, "payments", db), "secret-id"), newPage(Options{AllowChanges: true})
		row := view[liveView](page, "live&state=running").Halted.Rows[0]
		equal(t, "something is revealed", strings.Contains(row.ID+string(row.Ref)+row.Details, "secret"), false)
		equal(t, "found by what is hidden", view[liveView](page, "live&state=running&find=secret").Halted.Count, 0)
		equal(t, "found with ShowKeys", view[liveView](newPage(Options{ShowKeys: true}), "live&state=running&find=secret").Halted.Count, 1)
		equal(t, "the halt", tallies(page, "halt", action{Many: view[[]target](page, "targets&state=running"), Reason: "stuck"}), "map[done:1]")
		equal(t, "the caller's error", (<-ended).Error(), "keyactor: request halted: halted by an operator: stuck")
		equal(t, "again", tallies(page, "halt", action{Many: []target{row.target}}), "map[skipped:1]")
	})
}

func settleMany(browser context.Context, t *testing.T) {
	const markup, count = `<b id="bold">x</b>`, maxBatch + 50
	rt := start(t)
	payments := newTracker(rt, "payments", nil)
	haltMany(t, payments, "order", count, "connection refused")
	haltMany(t, payments, markup, 3, "timed out")
	halt(t, newTracker(rt, "emails", nil), "welcome", "timed out")
	b := visit(browser, t, must(New(rt, Options{AllowChanges: true})), "/")
	choose := func(id, value string) {
		b.eval(fmt.Sprintf(`(byId(%q).value = %q, byId(%[1]q).dispatchEvent(new Event("input", {bubbles: true})))`, id, value))
	}
	b.awaitText("halted-bar", "1–100 of 554")
	choose("search-sort", "id")
	b.do(chromedp.SendKeys("#search-reason", "refused"))
	b.awaitText("halted-bar", "1–100 of 550 that match")
	b.click("[data-page=next]")
	b.awaitText("halted-rows", "order-199")
	b.click("[data-page=previous]")
	b.awaitText("halted-bar", "1–100 of")

	b.click("[data-bulk=release]")
	b.awaitText("bulk-title", "Release 550 requests of payments")
	b.click("#bulk-try")
	b.awaitText("bulk-summary", "550 would be released. Nothing was changed.")
	must(0, payments.Release(t.Context(), "order-007"))
	halt(t, payments, "order-007", "connection refused")
	b.click("#bulk-confirm")
	b.awaitText("bulk-summary", "549 released, 1 skipped.")
	equal(t, "the results", b.eval(`byId("bulk-results").value.split("\n").length + " " + byId("bulk-results").value.split("\t", 3)`), "550 skipped,order-007,payments")
	b.click("#bulk-close")

	b.click("[data-clear=filters]")
	b.awaitText("halted-bar", "Resolve all 5")
	b.click("[data-bulk=resolve]")
	b.awaitText("bulk-error", "Choose a tracker first")
	b.click("#bulk-close")
	b.do(chromedp.SendKeys("#search-older-than", "-"))
	b.awaitText("halted-bar", "number of minutes")
	choose("search-older-than", "")
	choose("search-tracker", "payments")
	b.awaitText("halted-bar", "4 that match")
	b.click("[data-pick=page]")
	b.click("#halted tr:last-child [data-pick=row]")
	b.awaitText("halted-bar", "Resolve 3 selected")
	b.click("[data-bulk=resolve]")
	b.awaitText("bulk-title", "Resolve 3 requests")
	b.do(chromedp.SendKeys("#bulk-value", `{"Cents": 5}`))
	b.click("#bulk-confirm")
	b.awaitText("bulk-summary", "3 resolved.")
	equal(t, "the value", must(payments.Lookup(t.Context(), markup+"-002")).Value, receipt{5})
	equal(t, "the one that was not selected", must(payments.Lookup(t.Context(), "order-007")).State, messages.StateHalted)
	equal(t, "elements from markup", b.eval(`document.querySelectorAll("#bold").length`), "0")
}

func haltHung(browser context.Context, t *testing.T) {
	db := openStore(t)
	ended := hang(t, newTracker(start(t), "payments", db), "order-1")
	b := visit(browser, t, must(NewForStore(db, Options{AllowChanges: true, ShowKeys: true})), "/")
	b.do(chromedp.EmulateViewport(360, 740))
	b.awaitText("halted", "No halted requests")
	b.do(chromedp.SendKeys("#search-state", "R"))
	b.awaitText("halted", "1 running request")
	b.await("document.documentElement.scrollWidth <= innerWidth")
	b.click("[data-action=halt]")
	b.awaitText("bulk-title", "Halt 1 request of payments")
	b.do(chromedp.SendKeys("#bulk-reason", "stuck"))
	b.click("#bulk-confirm")
	b.awaitText("bulk-summary", "1 halted.")
	equal(t, "the caller's error", (<-ended).Error(), "keyactor: request halted: halted by an operator: stuck")
}
