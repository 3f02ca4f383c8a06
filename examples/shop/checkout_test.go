//go:build unix

package main

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/messages"
)

// office looks at the shop's database from outside, as an operator's program does.
type office struct {
	t         *testing.T
	db        *database
	checkouts *api.Tracker[idempotency.Response]
}

func openOffice(t *testing.T, location string) *office {
	db := must(openDatabase(t.Context(), location))
	rt := must(api.Start(api.Config{}))
	t.Cleanup(func() {
		_ = rt.Close(context.Background())
		_ = db.Close()
	})
	return &office{t, db, must(idempotency.New(rt, "checkout", customerOf, idempotency.Options{Store: db.records, Resumable: true})).Tracker()}
}

// await waits, without retrying it, until a checkout is in the state.
func (o *office) await(key string, state messages.State) (status api.Status[idempotency.Response]) {
	o.t.Helper()
	if !eventually(func() bool {
		status = must(o.checkouts.Lookup(o.t.Context(), idempotency.ID("demo", key)))
		return status.State == state
	}) {
		o.t.Fatalf("the checkout is %v, and not %v: %s", status.State, state, status.Reason)
	}
	return status
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantLedger(t *testing.T, provider *process, charges, receipts int) {
	t.Helper()
	if c, r := fetch[[]payment](provider, "/charges"), fetch[[]payment](provider, "/receipts"); len(c) != charges || len(r) != receipts {
		t.Errorf("the provider has the charges %v and the receipts %v; want %d and %d", c, r, charges, receipts)
	}
}

func TestTheProviderChargesARepeatedKeyAgain(t *testing.T) {
	t.Parallel()
	provider := startProvider(t)
	for _, path := range []string{"/charges", "/charges", "/receipts", "/receipts"} {
		provider.call(path, `{"key":"k","cents":1}`)
	}
	wantLedger(t, provider, 2, 1)
}

func TestACheckoutFinishesWithoutItsClient(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, location string) {
		provider := startProvider(t)
		shop, office := startShop(t, location, "-provider", provider.url()), openOffice(t, location)
		// The quotes are no part of the key, and the ID escapes the rest.
		if got := shop.pay(`"a b%+c"`, "visa", panicHeader, "yes"); got.status != 500 {
			t.Error(got)
		}
		office.await("a b%+c", messages.StateCompleted)
		if got := shop.pay(`"a b%+c"`, "visa"); got != (answer{201, firstOrder[:18] + "a b%+c" + firstOrder[19:], true}) {
			t.Error(got)
		}
		if got := fetch[[]payment](provider, "/charges"); len(got) != 1 || got[0].Reference != "demo/a b%+c" || got[0].Cents != 1700 {
			t.Errorf("the charges are %v", got)
		}
		wantLedger(t, provider, 1, 1)
	})
}

func TestADeclinedCardGivesTheStockBack(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, location string) {
		provider := startProvider(t)
		shop, office := startShop(t, location, "-provider", provider.url()), openOffice(t, location)
		must(office.db.Exec("UPDATE stock SET count = 2"))
		for _, c := range []struct {
			key, card string
			status    int
		}{{"a", "declined", 402}, {"a", "declined", 402}, {"b", "visa", 201}, {"c", "visa", 422}} {
			if got := finally(func() answer { return shop.pay(c.key, c.card) }); got.status != c.status {
				t.Errorf("%v: %v", c, got)
			}
		}
		if orders, left := fetch[[]order](shop, "/orders"), fetch[[]stock](shop, "/stock"); len(orders) != 1 || left[0] != (stock{"assam", 0}) {
			t.Errorf("the orders are %v, and the stock is %v", orders, left)
		}
		wantLedger(t, provider, 2, 1)
	})
}

func TestAChargeInDoubtWaitsUntilTheProviderAnswers(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, location string) {
		provider := startProvider(t)
		var asked atomic.Int64
		var answers atomic.Bool
		front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet && !answers.Load() {
				asked.Add(1)
				http.NotFound(w, r)
				return
			}
			httputil.NewSingleHostReverseProxy(must(url.Parse(provider.url()))).ServeHTTP(w, r)
		}))
		t.Cleanup(front.Close)
		shop, office := startShop(t, location, "-provider", front.URL), openOffice(t, location)
		if got := shop.pay("k", "silent"); got.status != 503 || !eventually(func() bool { return asked.Load() >= 2 }) {
			t.Fatalf("the client got %v, and the provider was asked %d times", got, asked.Load())
		}
		wantLedger(t, provider, 1, 0)
		answers.Store(true)
		office.await("k", messages.StateCompleted)
		wantLedger(t, provider, 1, 1)
	})
}

func TestAProviderThatCannotBeAskedLeavesAHaltThatNamesItsStep(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, location string) {
		provider := startProvider(t)
		flags := []string{"-provider", provider.url(), "-check-after", "0", "-lease", "2s"}
		shop, office, id := startShop(t, location, flags...), openOffice(t, location), idempotency.ID("demo", "k")
		for range 2 {
			if got := finally(func() answer { return shop.pay("k", "silent") }); got.status != 500 || !strings.Contains(got.body, "outcome-unknown") {
				t.Error(got)
			}
			shop.kill()
			if halted := office.await("k", messages.StateHalted); !strings.Contains(halted.Reason, `"charge"`) || !strings.Contains(halted.Details, "assam") {
				t.Errorf("the reason is %q, and the details are %q", halted.Reason, halted.Details)
			}
			shop = startShop(t, location, flags...)
		}
		wantLedger(t, provider, 1, 0)

		// A person finds the charge by its key, and the checkout goes on from there.
		steps, charge := must(office.checkouts.Steps(t.Context(), id)), fetch[[]payment](provider, "/charges")[0]
		if !slices.ContainsFunc(steps, func(s api.StepStatus) bool { return s.Name == "charge" && s.Key == charge.Key }) {
			t.Errorf("the steps are %+v, and the charge is %v", steps, charge)
		}
		eventually(func() bool {
			return api.ResolveStep(t.Context(), office.checkouts, id, "charge", charge, api.StepOptions[payment]{}) == nil
		})
		office.await("k", messages.StateCompleted)
		wantLedger(t, provider, 1, 1)
	})
}

func TestABasketThatTurnsBadAfterItsChargeIsNotRecordedAsRefused(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, location string) {
		provider := startProvider(t)
		shop, office := startShop(t, location, "-provider", provider.url(), "-check-after", "0", "-lease", "2s"), openOffice(t, location)
		shop.pay("k", "silent")
		shop.kill()
		shop = startShop(t, location) // It refuses every card.
		if !eventually(func() bool { return strings.Contains(office.await("k", messages.StateHalted).Reason, "takes no card") }) {
			t.Error("the checkout was not tried again")
		}
		if got := finally(func() answer { return shop.pay("k", "silent") }); got.status != 500 {
			t.Error(got)
		}
	})
}
