package main

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/keyactor/keyactor/api/idempotency"
)

// These make a checkout go wrong after its order is written. Headers are no
// part of a fingerprint, so a retry without them is the same request.
const (
	pauseHeader = "Shop-Pause"
	panicHeader = "Shop-Panic"
	maxPause    = 10 * time.Minute
)

type basket struct {
	SKU     string `json:"sku"`
	Count   int    `json:"count"`
	Country string `json:"country"`
}

type order struct {
	ID  int64  `json:"order"`
	Key string `json:"key"`
	basket
	Cents int `json:"cents"`
}

func (o *order) fields() []any { return []any{&o.ID, &o.Key, &o.SKU, &o.Count, &o.Country, &o.Cents} }

// checkout has no guard of its own against a second run: the middleware is the only one.
func (s *shop) checkout(w http.ResponseWriter, r *http.Request) {
	o, err := s.price(r)
	pause, unreadable := time.ParseDuration(cmp.Or(r.Header.Get(pauseHeader), "0"))
	if unreadable != nil || pause > maxPause {
		err = refusal{pauseHeader + " must be a time such as 30s, of at most 10m"}
	}
	if err != nil {
		// Nothing has happened yet, so the client may use its key again.
		idempotency.Release(r.Context())
		writeError(w, err)
		return
	}

	// The key goes with the order, so that an operator can tell whether a halted checkout made one.
	o.Key = idempotency.Key(r.Context())
	err = s.db.QueryRowContext(r.Context(),
		"INSERT INTO orders (customer, idempotency_key, sku, count, country, cents) VALUES ($1, $2, $3, $4, $5, $6) RETURNING id",
		customerOf(r), o.Key, o.SKU, o.Count, o.Country, o.Cents).Scan(&o.ID)
	if err != nil {
		// The row may have been committed all the same. A panic halts the request as unknown.
		panic(err)
	}

	time.Sleep(pause)
	if r.Header.Get(panicHeader) != "" {
		panic("the client asked for a crash")
	}
	writeJSON(w, http.StatusCreated, o)
}

// price checks the basket and works out its cost. It changes nothing.
func (s *shop) price(r *http.Request) (o order, err error) {
	body, err := io.ReadAll(r.Body)
	if err == nil {
		err = json.Unmarshal(body, &o.basket)
	}
	if err != nil {
		return o, refusal{`the body must be UTF-8 JSON with "sku", "count" and "country": ` + err.Error()}
	}
	if o.Count < 1 || o.Count > 100 {
		return o, refusal{"count must be from 1 to 100"}
	}
	if err := checkText("sku", o.SKU); err != nil {
		return o, err
	}
	p, err := s.product(r.Context(), o.SKU)
	if err != nil {
		return o, err
	}
	shipping, err := s.quote(r.Context(), parcel{Country: o.Country, Grams: p.Grams * o.Count})
	o.Cents = p.Cents*o.Count + shipping.Cents
	return o, err
}

// listOrders gives a customer's last hundred orders, newest first.
func (s *shop) listOrders(w http.ResponseWriter, r *http.Request) {
	orders, err := selectAll(r.Context(), s.db, (*order).fields,
		"SELECT id, idempotency_key, sku, count, country, cents FROM orders WHERE customer = $1 ORDER BY id DESC LIMIT 100", customerOf(r))
	if err != nil {
		writeError(w, err)
		return
	}
	writeJSON(w, http.StatusOK, orders)
}
