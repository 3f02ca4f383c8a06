//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

const firstOrder = `{"order":1,"key":"k","sku":"assam","count":2,"country":"FR","cents":1700}`

func TestTwoHundredCopiesOnTwoShopsMakeOneOrder(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, location string) {
		shops := []*process{startShop(t, location, "-lease", "1m"), startShop(t, location, "-lease", "1m")}
		answers, firsts := make(chan answer, 200), 0
		for i := range 200 {
			go func() { answers <- shops[i%2].checkout("k") }()
		}
		for range 200 {
			if got := <-answers; got == (answer{201, firstOrder, false}) {
				firsts++
			} else if got != (answer{201, firstOrder, true}) && got.status != http.StatusConflict {
				t.Error(got)
			}
		}
		for _, shop := range shops {
			if orders, replay := shop.call("/orders", ""), shop.checkout("k"); firsts != 1 || orders.body != "["+firstOrder+"]" || replay != (answer{201, firstOrder, true}) {
				t.Errorf("%d first responses; orders %v; replay %v", firsts, orders, replay)
			}
		}
	})
}

// interrupted stops a shop in mid-checkout, and returns what the client got and how the shop ended.
func interrupted(t *testing.T, location, pause, grace string) (answer, error) {
	shop, done := startShop(t, location, "-grace", grace), make(chan answer, 1)
	go func() { done <- shop.checkout("k", pauseHeader, pause) }()
	shop.awaitText("/orders", firstOrder)
	if err := shop.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	return <-done, shop.Wait()
}

func TestShutdownLetsACheckoutFinish(t *testing.T) {
	t.Parallel()
	location := filepath.Join(t.TempDir(), "shop.db")
	if got, err := interrupted(t, location, "1s", "1m"); err != nil || got != (answer{201, firstOrder, false}) {
		t.Errorf("the client got %v, and the shop ended with %v", got, err)
	}
	if got := startShop(t, location).checkout("k"); got != (answer{201, firstOrder, true}) {
		t.Errorf("after a restart: %v", got)
	}
}

func TestACheckoutThatOutlastsAShutdownResumes(t *testing.T) {
	t.Parallel()
	location := filepath.Join(t.TempDir(), "shop.db")
	if got, err := interrupted(t, location, "10m", "10ms"); err == nil || got.status != 0 {
		t.Errorf("the client got %v, and the shop ended with %v", got, err)
	}
	shop := startShop(t, location)
	if got := finally(func() answer { return shop.checkout("k") }); got.status != 201 || got.body != firstOrder {
		t.Errorf("after a restart: %v", got)
	}
}

func TestPagesQuotesAndCrashesShowInTheMetrics(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, location string) {
		shop, skus := startShop(t, location), ""
		for next, more := "", true; more; more = next != "" {
			var page productPage
			if err := json.Unmarshal([]byte(shop.call("/products?category=tea&limit=2&after="+next, "").body), &page); err != nil {
				t.Fatal(err)
			}
			for _, p := range page.Products {
				skus += p.SKU + " "
			}
			next = page.Next
		}
		if skus != "rooibos assam sencha oolong matcha " {
			t.Errorf("the pages list %s", skus)
		}
		const path = "/shipping?country=FR&grams=500"
		if first, second := shop.call(path, ""), shop.call(path, ""); first.status != 200 || first != second {
			t.Errorf("the quotes are %v and %v", first, second)
		}
		if got := shop.checkout("secret-key", panicHeader, "yes"); got.status != 500 {
			t.Error(got)
		}
		for _, line := range []string{`keyactor_resumes_total{%stracker",keyactor_name="checkout"} 1`, `keyactor_hits_total{%smemo",keyactor_name="shipping"} 3`} {
			shop.awaitText("/metrics", fmt.Sprintf(line, `keyactor_kind="`)+"\n")
		}
		if metrics := shop.call("/metrics", "").body; strings.Contains(metrics, "secret-key") || !strings.Contains(metrics, `"catalogue"`) {
			t.Errorf("the metrics are:\n%s", metrics)
		}
		shop.awaitText("/", "<html")
	})
}

func TestBadRequestsAreExplainedAndLeaveTheKeyFree(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, location string) {
		shop := startShop(t, location)
		for _, c := range []struct{ path, body, cause string }{
			{"/products?limit=x", "", "limit"},
			{"/products?after=x", "", "after"},
			{"/products?category=%00", "", "category"},
			{"/shipping?country=XX&grams=1", "", "country"},
			{"/shipping?country=FR&grams=heavy", "", "grams"},
			{"/checkout", `{"sku":`, "JSON"},
			{"/checkout", `{"sku":"assam","count":0,"country":"FR"}`, "count"},
			{"/checkout", `{"sku":"o'clock","count":1,"country":"FR"}`, "sku"},
			{"/checkout", `{"sku":"\u0000","count":1,"country":"FR"}`, "sku"},
			{"/checkout", "\x00\xff", "JSON"},
			{"/checkout", `{"sku":"assam","count":1,"country":"FR","card":"visa"}`, "-provider"},
			{"/checkout", `{"sku":"kettle","count":100,"country":"FR"}`, "grams"},
		} {
			if got := shop.call(c.path, c.body, "Idempotency-Key", "k"); got.status != 400 || !strings.Contains(got.body, c.cause) {
				t.Errorf("%s %s: %v", c.path, c.body, got)
			}
		}
		if got := shop.checkout("k", customerHeader, "caf\xe9"); got.status != 400 {
			t.Error(got)
		}
		if got := shop.checkout("k"); got != (answer{201, firstOrder, false}) {
			t.Error(got)
		}
	})
}
