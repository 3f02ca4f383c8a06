package main

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

// These make a checkout go wrong after its order is written. Headers are no
// part of a fingerprint, so a retry without them is the same request.
const (
	pauseHeader = "Shop-Pause"
	panicHeader = "Shop-Panic"
	maxPause    = 10 * time.Minute
)

type purchase struct {
	customer, key string
	body          []byte
	afterReserve  func()
}

// buy runs from the top in each attempt, and a finished step returns its recorded
// result. An error from a step interrupts the checkout, so "sold out" and
// "declined" are values.
func (s *shop) buy(ctx context.Context, p purchase) (idempotency.Response, error) {
	b, cents, err := s.price(ctx, p.body)
	if err != nil {
		return idempotency.Response{}, err
	}
	o, err := api.TxStep(ctx, s.db.transactor, "reserve", func(ctx context.Context, tx *sql.Tx) (*order, error) {
		return reserve(ctx, tx, p.customer, order{Key: p.key, SKU: b.SKU, Count: b.Count, Country: b.Country, Cents: cents})
	})
	if err != nil {
		return idempotency.Response{}, err
	} else if o == nil {
		return respond(http.StatusUnprocessableEntity, refusal{"too few are in stock"})
	}
	p.afterReserve()
	if b.Card == "" {
		return respond(http.StatusCreated, o)
	}

	// A price may change between attempts, so the amount is that of the recorded order.
	bill := payment{Reference: p.customer + "/" + p.key, Card: b.Card, Cents: o.Cents}
	charge, err := s.payments.charge(ctx, bill)
	if err != nil {
		return idempotency.Response{}, err
	}
	if charge.Declined {
		if _, err := api.TxStep(ctx, s.db.transactor, "cancel", o.cancel); err != nil {
			return idempotency.Response{}, err
		}
		return respond(http.StatusPaymentRequired, refusal{"the card was declined"})
	}
	if _, err := s.payments.sendReceipt(ctx, bill); err != nil {
		return idempotency.Response{}, err
	}
	return respond(http.StatusCreated, o)
}

// checkout buys for a client who is waiting.
func (s *shop) checkout(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // The middleware holds it in memory.
	trouble, err := troubleIn(r.Header)
	var response idempotency.Response
	if err == nil {
		response, err = s.buy(r.Context(), purchase{customerOf(r), idempotency.Key(r.Context()), body, trouble})
	}
	if err != nil {
		// If no step can have had an effect, the key is freed and the client gets the error.
		// Otherwise the middleware halts the request, and answers in place of this handler.
		idempotency.Release(r.Context())
		writeError(w, err)
		return
	}
	writeJSON(w, response.Status, json.RawMessage(response.Body))
}

// details are stored with the claim, so that settle needs no client. A header has no newline.
func details(r *http.Request, body []byte) string { return customerOf(r) + "\n" + string(body) }

// settle buys for a client who has not come back. A later retry gets its response.
func (s *shop) settle(ctx context.Context, halted api.Status[idempotency.Response]) (idempotency.Response, error) {
	customer, body, _ := strings.Cut(halted.Details, "\n")
	response, err := s.buy(ctx, purchase{customer, idempotency.KeyOf(halted.ID), []byte(body), func() {}})
	if refused, ok := errors.AsType[refusal](err); ok {
		// A basket that was good when its steps began may have been charged, and stays halted.
		if steps, err := s.checkouts.Steps(ctx, halted.ID); err == nil && len(steps) == 0 {
			return respond(http.StatusBadRequest, refused)
		}
	}
	return response, err
}

func respond(status int, value any) (idempotency.Response, error) {
	body, err := json.Marshal(value)
	return idempotency.Response{Status: status, Header: http.Header{"Content-Type": {"application/json"}}, Body: append(body, '\n')}, err
}

func troubleIn(header http.Header) (func(), error) {
	pause, err := time.ParseDuration(cmp.Or(header.Get(pauseHeader), "0"))
	if err != nil || pause > maxPause {
		return nil, refusal{pauseHeader + " must be a time such as 30s, of at most 10m"}
	}
	return func() {
		if time.Sleep(pause); header.Get(panicHeader) != "" {
			panic("the client asked for a crash")
		}
	}, nil
}
