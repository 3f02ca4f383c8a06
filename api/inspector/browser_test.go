package inspector

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// TestInChromium shares one browser, which takes longer to start than a case to run.
func TestInChromium(t *testing.T) {
	browser := startBrowser(t)
	t.Run("a new halt appears without a reload and is settled with the buttons", func(t *testing.T) { haltAndSettle(browser, t) })
	t.Run("steps are shown as text, and settled with the buttons", func(t *testing.T) { settleSteps(browser, t) })
	t.Run("many requests are searched, paged and settled", func(t *testing.T) { settleMany(browser, t) })
	t.Run("the name and a bad age never widen an action, and its buttons fit", func(t *testing.T) { narrowByName(browser, t) })
	t.Run("a request that hangs is halted on a phone", func(t *testing.T) { haltHung(browser, t) })
	t.Run("an outage shows among the upstreams", func(t *testing.T) { watchAnOutage(browser, t) })
	t.Run("actors have a section of their own", func(t *testing.T) { watchActors(browser, t) })
	t.Run("charts are drawn and markup stays text on a phone", func(t *testing.T) { chartsOnAPhone(browser, t) })
	t.Run("an empty store says so and so does a lost server", func(t *testing.T) { emptyAndLost(browser, t) })
}

func haltAndSettle(browser context.Context, t *testing.T) {
	db, rt := openStore(t), start(t)
	payments := newTracker(rt, "payments", db)
	halt(t, payments, "order-1", "the first crash")
	mux := http.NewServeMux()
	mux.Handle("/ops/debug/", http.StripPrefix("/ops/debug", must(New(rt, Options{AllowChanges: true}))))
	b := visit(browser, t, mux, "/ops/debug/")
	b.awaitText("halted", "the first crash")
	b.eval(`getSelection().selectAllChildren(document.querySelector("#halted code"))`)

	halt(t, payments, "order-2", "the second crash")
	b.awaitText("halted", "order-2\tpayments\t\nthe second crash\n\tnode-1")
	equal(t, "title", b.eval("document.title"), "(2 halted) keyactor · node-1")
	equal(t, "the selection, which a reload would lose", b.eval("getSelection()"), "order-1")

	b.click(`#halted tr:first-child [data-action=resolve]`)
	b.do(chromedp.SendKeys("#dialog-value", `{"Cents": "many"}`))
	b.click("#dialog-confirm")
	b.awaitText("dialog-error", "does not fit the tracker's type")
	b.eval(`document.getElementById("dialog-value").value = '{"Cents": 1250}'`)
	b.click("#dialog-confirm")
	b.awaitText("halted", "1 halted request")
	equal(t, "resolved", must(payments.Lookup(t.Context(), "order-2")).Value, receipt{1250})

	b.click(`#halted [data-action=release]`)
	b.click("#dialog-confirm")
	b.awaitText("halted", "No halted requests")
	equal(t, "released", must(payments.Lookup(t.Context(), "order-1")).State, messages.StateUnknown)

	once, id := haltHTTP(t, rt, db)
	b.awaitText("halted", id)
	b.click(`#halted [data-action=resolve]`)
	b.eval(`byId("dialog-value").value = byId("dialog-value").placeholder`)
	b.click("#dialog-confirm")
	b.awaitText("halted", "No halted requests")
	equal(t, "resolved with the dialog's example", must(once.Tracker().Lookup(t.Context(), id)).Value.Status, 201)
}

func settleSteps(browser context.Context, t *testing.T) {
	const markup = `<b id="bold">two</b> "teas" &amp;`
	rt := start(t)
	shop := newShop(rt, openStore(t), "charge "+markup)
	shop.halt(t, "paid", markup)
	b := visit(browser, t, must(New(rt, Options{AllowChanges: true})), "/")
	b.awaitText("halted", "paid\n"+markup)
	b.awaitText("halted", "reservefinished\n"+shop.charge+"in doubt")
	b.awaitText("halted", must(shop.Steps(t.Context(), "paid"))[1].Key)
	b.awaitText("halted", timeText(must(shop.Lookup(t.Context(), "paid")).StartedAt))

	b.click(`#halted [data-action=resolve-step]`)
	b.awaitText("dialog-warning", "The step "+shop.charge+" did happen")
	equal(t, "elements from markup", b.eval(`document.querySelectorAll("#bold").length`), "0")
	b.do(chromedp.SendKeys("#dialog-value", `{"Cents": 1250}`))
	b.click("#dialog-confirm")
	b.awaitText("halted", shop.charge+"finished")
	equal(t, "the outcome", must(shop.order(t, "paid", false)), receipt{1250})
	b.awaitText("halted", "No halted requests")

	shop.halt(t, "unpaid", "")
	b.do(chromedp.EmulateViewport(360, 740))
	b.awaitText("halted", "in doubt")
	b.await("document.documentElement.scrollWidth <= innerWidth")
	b.click(`#halted [data-action=release]`)
	b.awaitText("dialog-warning", "These steps did not happen: "+shop.charge+".")
	// While the dialog is open, someone else releases the request, and its next charge is lost too.
	must(0, shop.Release(t.Context(), "unpaid"))
	shop.halt(t, "unpaid", "")
	b.click("#dialog-confirm")
	b.awaitText("dialog-error", "work that was not shown")
	b.click("#dialog-cancel")
	b.await(`views.live.Halted.Rows?.[0].Tries === "` + liveOf(must(New(rt, Options{}))).Halted.Rows[0].Tries + `"`)
	b.click(`#halted [data-action=release]`)
	b.click("#dialog-confirm")
	b.awaitText("halted", shop.charge+"pending")
	equal(t, "the outcome", must(shop.order(t, "unpaid", false)), receipt{250})
	equal(t, "reservations and charges", shop.runs, [2]int{2, 4})
}

func chartsOnAPhone(browser context.Context, t *testing.T) {
	const markup = `<b id="bold">bold</b> &amp;`
	db, rt := openStore(t), start(t)
	long := strings.Repeat("long", 100)
	halt(t, newTracker(rt, markup, db), "id "+markup, "reason "+markup+long)
	pages := must(api.NewCache(rt, "pages", filler, api.CacheOptions[int, string]{Store: db}))
	must(pages.Get(t.Context(), 50_000))
	must(0, pages.Maintain(t.Context()))
	notes := must(api.NewCache(rt, long, nil, api.CacheOptions[string, string]{MaxAge: time.Hour}))
	must(0, notes.Set(t.Context(), "key "+markup, long))
	mux := http.NewServeMux()
	mux.Handle("GET /inspect", must(New(rt, Options{ShowKeys: true, ShowValues: true})))
	b := visit(browser, t, mux, "/inspect")
	b.do(chromedp.EmulateViewport(360, 740))

	b.awaitText("halted", "id "+markup)
	b.awaitText("halted", "reason "+markup)
	b.awaitText("trackers", markup)
	b.awaitText("largest", "key "+markup)
	equal(t, "elements from markup, and buttons", b.eval(`document.querySelectorAll("#bold, main button").length`), "0")
	b.await("document.documentElement.scrollWidth <= innerWidth")

	const rowsDrawn = `[...document.querySelectorAll("#charts > :not([hidden]) canvas")].map((canvas) => Chart.getChart(canvas).getDatasetMeta(0).data.filter((bar) => Number.isFinite(bar.x) && bar.y > 0).length)`
	equal(t, "rows of bytes, sizes, age, idle, hits and compression", b.eval(rowsDrawn), "3,2,2,2,2,1")
	equal(t, "limits of age", b.eval(`Chart.getChart(document.querySelector("#chart-age canvas")).data.datasets[1].data`), "3600,604800")
	b.do(chromedp.SendKeys("#filter", "LONG"))
	equal(t, "rows after filtering", b.eval(rowsDrawn), "1,1,1,1,1")
	b.awaitText("halted", "1 halted request")
}

func emptyAndLost(browser context.Context, t *testing.T) {
	page := must(NewForStore(openStore(t), Options{}))
	var lost atomic.Bool
	b := visit(browser, t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if lost.Load() && r.URL.Query().Has("view") {
			panic(http.ErrAbortHandler)
		}
		page.ServeHTTP(w, r)
	}), "/")
	b.awaitText("halted", "No halted requests")
	b.awaitText("contents", "No cache or store holds anything yet")
	equal(t, "sections", b.eval(`[...document.querySelectorAll("section")].filter((s) => s.checkVisibility()).map((s) => s.id)`), "halted,contents")

	lost.Store(true)
	b.awaitText("status", "Disconnected")
	b.awaitText("problems", "out of date")
	lost.Store(false)
	b.awaitText("status", "Live")
}
