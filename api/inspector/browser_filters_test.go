package inspector

import (
	"context"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/keyactor/keyactor/messages"
)

func narrowByName(browser context.Context, t *testing.T) {
	rt := start(t)
	payments := newTracker(rt, "payments", nil)
	haltMany(t, payments, "order", 30, "connection refused")
	haltMany(t, newTracker(rt, "emails", nil), "welcome", 2, "timed out")
	newShop(rt, nil, "charge").halt(t, "tea", "two teas")
	b := visit(browser, t, must(New(rt, Options{AllowChanges: true})), "/")
	b.awaitText("halted-bar", "Release all 33")

	const scroller = `document.querySelector("#halted .scroll")`
	equal(t, "the table fits at 1280 px", b.eval(scroller+".scrollWidth <= "+scroller+".clientWidth"), "true")
	b.do(chromedp.EmulateViewport(1024, 800))
	b.await(`document.querySelector("[data-action=release]").getBoundingClientRect().right <= ` + scroller + `.getBoundingClientRect().right`)

	b.do(chromedp.SendKeys("#search-older-than", "0"))
	b.awaitText("halted-bar", "minutes above zero")
	// The page has asked again once it shows a later halt.
	halt(t, payments, "late", "")
	b.awaitText("halted", "34 halted")
	equal(t, "the status, and buttons for many", b.eval(`byId("status").innerText + document.querySelectorAll("[data-bulk]").length`), "Live0")
	b.eval(`byId("search-older-than").value = ""`)
	b.do(chromedp.SendKeys("#search-newer-than", "1e3"), chromedp.SendKeys("#filter", " MAIL"))
	b.awaitText("halted-bar", "Release all 2…")
	// The request with steps is filtered out, and still counted in the heading.
	b.awaitText("halted-heading", "a request with steps may go on")
	b.click("[data-bulk=release]")
	b.awaitText("bulk-title", "Release 2 requests of emails")
	b.awaitText("bulk-scope", "Name: MAIL · Age under: 1000m")
	b.click("#bulk-confirm")
	b.awaitText("bulk-summary", "2 released.")
	equal(t, "one that was filtered out", must(payments.Lookup(t.Context(), "late")).State, messages.StateHalted)
	b.click("#bulk-close")
	b.click("[data-clear=filters]")
	b.awaitText("halted-bar", "Release all 32")
	b.awaitText("trackers", "payments")
}
