package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"net/http"
)

type order struct {
	ID      int64  `json:"order"`
	Key     string `json:"key"`
	SKU     string `json:"sku"`
	Count   int    `json:"count"`
	Country string `json:"country"`
	Cents   int    `json:"cents"`
}

func (o *order) fields() []any { return []any{&o.ID, &o.Key, &o.SKU, &o.Count, &o.Country, &o.Cents} }

type basket struct {
	SKU     string `json:"sku"`
	Count   int    `json:"count"`
	Country string `json:"country"`
	// Card is the provider's token for a card. Without one, the order is paid on delivery.
	Card string `json:"card"`
}

// price checks a checkout's body and works out its cost. It changes nothing.
func (s *shop) price(ctx context.Context, body []byte) (b basket, cents int, err error) {
	if err := json.Unmarshal(body, &b); err != nil {
		return b, 0, refusal{`the body must be UTF-8 JSON with "sku", "count" and "country": ` + err.Error()}
	}
	switch err := errors.Join(checkText("sku", b.SKU), checkText("card", b.Card)); {
	case err != nil:
		return b, 0, err
	case b.Count < 1 || b.Count > 100:
		return b, 0, refusal{"count must be from 1 to 100"}
	case b.Card != "" && s.payments.url == "":
		return b, 0, refusal{"this shop takes no card, as it was started without -provider"}
	}
	p, err := s.product(ctx, b.SKU)
	if err != nil {
		return b, 0, err
	}
	shipping, err := s.quote(ctx, parcel{Country: b.Country, Grams: p.Grams * b.Count})
	return b, p.Cents*b.Count + shipping.Cents, err
}

// reserve takes the goods from the stock and writes the order. With too few, it returns nil.
func reserve(ctx context.Context, tx *sql.Tx, customer string, o order) (*order, error) {
	var left int
	err := tx.QueryRowContext(ctx, "UPDATE stock SET count = count - $1 WHERE sku = $2 AND count >= $1 RETURNING count", o.Count, o.SKU).Scan(&left)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	err = tx.QueryRowContext(ctx,
		"INSERT INTO orders (customer, idempotency_key, sku, count, country, cents) VALUES ($1, $2, $3, $4, $5, $6) RETURNING id",
		customer, o.Key, o.SKU, o.Count, o.Country, o.Cents).Scan(&o.ID)
	return &o, err
}

// cancel undoes reserve.
func (o order) cancel(ctx context.Context, tx *sql.Tx) (done struct{}, err error) {
	if _, err = tx.ExecContext(ctx, "UPDATE stock SET count = count + $1 WHERE sku = $2", o.Count, o.SKU); err == nil {
		_, err = tx.ExecContext(ctx, "DELETE FROM orders WHERE id = $1", o.ID)
	}
	return done, err
}

// listOrders gives a customer's last hundred orders, newest first. One that is still being paid is among them.
func (s *shop) listOrders(w http.ResponseWriter, r *http.Request) {
	orders, err := selectAll(r.Context(), s.db, (*order).fields,
		"SELECT id, idempotency_key, sku, count, country, cents FROM orders WHERE customer = $1 ORDER BY id DESC LIMIT 100", customerOf(r))
	if err != nil {
		writeError(w, err)
		return
	}
	writeJSON(w, http.StatusOK, orders)
}

type stock struct {
	SKU   string `json:"sku"`
	Count int    `json:"count"`
}

func (s *stock) fields() []any { return []any{&s.SKU, &s.Count} }

func (s *shop) listStock(w http.ResponseWriter, r *http.Request) {
	all, err := selectAll(r.Context(), s.db, (*stock).fields, "SELECT sku, count FROM stock ORDER BY sku")
	if err != nil {
		writeError(w, err)
		return
	}
	writeJSON(w, http.StatusOK, all)
}
