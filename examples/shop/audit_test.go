//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// scarce sells out during the kills.
const scarce = "teapot"

func (o *office) stock() map[string]int {
	counts := map[string]int{}
	for _, s := range must(selectAll(o.t.Context(), o.db, (*stock).fields, "SELECT sku, count FROM stock")) {
		counts[s.SKU] = s.Count
	}
	return counts
}

// records gives the checkouts in the store by their IDs.
func (o *office) records() map[string]store.Record {
	all := map[string]store.Record{}
	for r, err := range o.db.records.Scan(o.t.Context(), store.Query{Name: "checkout"}) {
		all[string(r.Key)] = must(r, err)
	}
	return all
}

// awaitCalm waits for every checkout to complete, for longer than Reconcile's longest backoff.
func (o *office) awaitCalm() {
	for deadline := time.Now().Add(6 * time.Minute); time.Now().Before(deadline); time.Sleep(500 * time.Millisecond) {
		calm := true
		for _, r := range o.records() {
			calm = calm && r.State == messages.StateCompleted
		}
		if calm {
			return
		}
	}
}

type figures struct{ checkouts, orders, declined, soldOut, resumed, abandoned, left int }

func (f figures) String() string {
	return fmt.Sprintf("checkouts: %d, orders: %d, declined: %d, sold out: %d, resumed: %d (%d never retried), halted left: %d",
		f.checkouts, f.orders, f.declined, f.soldOut, f.resumed, f.abandoned, f.left)
}

// audit compares the provider's ledger with the orders, the stock and what the clients were told.
// It goes by a payment's reference, so it also finds a second charge under another key.
func (o *office) audit(shoppers []*shopper, provider *process, stockBefore map[string]int) (f figures) {
	t, records, wantStock := o.t, o.records(), maps.Clone(stockBefore)
	byKey := func(path string) map[string][]payment {
		all := map[string][]payment{}
		for _, p := range fetch[[]payment](provider, path) {
			key := strings.TrimPrefix(p.Reference, "demo/")
			all[key] = append(all[key], p)
		}
		return all
	}
	charges, receipts, orders := byKey("/charges"), byKey("/receipts"), map[string][]order{}
	for _, row := range must(selectAll(t.Context(), o.db, (*order).fields, "SELECT id, idempotency_key, sku, count, country, cents FROM orders")) {
		orders[row.Key] = append(orders[row.Key], row)
	}

	for _, s := range shoppers {
		var outcome idempotency.Response // It has status 0 if the checkout never began, or was freed.
		record, found := records[idempotency.ID("demo", s.key)]
		if found {
			status := must(o.checkouts.Lookup(t.Context(), string(record.Key)))
			if outcome = status.Value; status.State != messages.StateCompleted {
				f.left++
				t.Errorf("%s is %v: %s", s.key, status.State, status.Reason)
				continue
			}
			if must(request.HistoryOf(&record)).Progress.Takeovers > 0 {
				if f.resumed++; !s.returns {
					f.abandoned++
				}
			}
		}
		c, r, rows, body := charges[s.key], receipts[s.key], orders[s.key], strings.TrimSpace(string(outcome.Body))
		right := len(c)+len(r)+len(rows) == 0
		switch f.checkouts++; outcome.Status {
		case 201:
			f.orders++
			wantStock[s.SKU] -= s.Count
			right = len(c) == 1 && len(r) == 1 && len(rows) == 1 && !c[0].Declined &&
				c[0].Cents == rows[0].Cents && r[0].Cents == rows[0].Cents && body == string(must(json.Marshal(rows[0])))
		case 402:
			f.declined++
			right = len(c) == 1 && c[0].Declined && len(r)+len(rows) == 0
		case 422:
			f.soldOut++
			right = right && s.SKU == scarce
		case 0, 400:
			right = right && (s.Country != "FR" || !found && !s.got.final())
		default:
			right = false
		}
		if s.got.final() && found && (s.got.status != outcome.Status || s.got.body != body) || s.returns && !s.got.final() {
			right = false
		}
		if !right {
			t.Errorf("%+v has the outcome %d %s, the orders %v, the charges %v and the receipts %v", *s, outcome.Status, body, rows, c, r)
		}
	}
	if got := o.stock(); !maps.Equal(got, wantStock) || got[scarce] < 0 {
		t.Errorf("the stock is %v; want %v", got, wantStock)
	}
	if f.orders == 0 || f.resumed == 0 {
		t.Error("the kills interrupted no order")
	}
	return f
}
