package main

import (
	"context"
	"encoding/json"
	"errors"
	"log"
	"net/http"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/api/inspector"
)

// customerHeader stands in for authentication.
const customerHeader = "Shop-Customer"

type shop struct {
	db        *database
	catalogue *api.Paginator[string, product]
	quotes    *api.Memo[parcel, quote]
	checkouts *api.Tracker[idempotency.Response]
	payments  payments
}

func newShop(rt *api.Runtime, db *database, config settings) (http.Handler, error) {
	s := &shop{db: db, payments: config.payments}
	var err error
	s.catalogue, err = api.NewPaginator(rt, "catalogue", s.productsIn, cheapestFirst, api.PaginatorOptions{MaxAge: 10 * time.Second})
	if err != nil {
		return nil, err
	}
	s.quotes, err = api.Memoize(rt, "shipping", askCarrier, api.CacheOptions[parcel, quote]{Store: db.records, MaxAge: time.Hour})
	if err != nil {
		return nil, err
	}
	once, err := idempotency.New(rt, "checkout", customerOf, idempotency.Options{
		Store: db.records, Lease: config.lease, Resumable: true, Details: details,
	})
	if err != nil {
		return nil, err
	}
	s.checkouts = once.Tracker()
	metrics, err := newMetrics(rt)
	if err != nil {
		return nil, err
	}
	page, err := inspector.New(rt, inspector.Options{})
	if err != nil {
		return nil, err
	}

	go s.reconcile()

	mux := http.NewServeMux()
	mux.HandleFunc("GET /products", s.listProducts)
	mux.HandleFunc("GET /stock", s.listStock)
	mux.HandleFunc("GET /shipping", s.quoteShipping)
	mux.Handle("POST /checkout", authenticating(once.Wrap(http.HandlerFunc(s.checkout))))
	mux.Handle("GET /orders", authenticating(http.HandlerFunc(s.listOrders)))
	mux.Handle("GET /metrics", metrics)
	mux.Handle("GET /inspector/", page)
	mux.Handle("GET /{$}", http.RedirectHandler("/inspector/", http.StatusFound))
	return recovering(mux), nil
}

// reconcile finishes halted checkouts, of any shop on the database, until the runtime closes.
func (s *shop) reconcile() {
	if err := s.checkouts.Reconcile(context.Background(), s.settle, api.ReconcileOptions{}); !errors.Is(err, api.ErrClosed) {
		log.Print("halted checkouts wait for their clients: ", err)
	}
}

func customerOf(r *http.Request) string { return r.Header.Get(customerHeader) }

// authenticating is outside the idempotency middleware, so that only a customer gets a replay.
func authenticating(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if customerOf(r) == "" {
			writeError(w, refusal{"name the customer in the header " + customerHeader})
		} else if err := checkText(customerHeader, customerOf(r)); err != nil {
			writeError(w, err)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// recovering is outside the idempotency middleware, which must see a panic to halt its request.
func recovering(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() {
			if value := recover(); value == http.ErrAbortHandler { //nolint:errorlint // net/http compares it so
				panic(value)
			} else if value != nil {
				log.Printf("%s %q panicked: %v", r.Method, r.URL.Path, value)
				writeJSON(w, http.StatusInternalServerError, refusal{"the server crashed"})
			}
		}()
		next.ServeHTTP(w, r)
	})
}

// refusal is an error that the client may read.
type refusal struct {
	Reason string `json:"error"`
}

func (r refusal) Error() string { return r.Reason }

func writeError(w http.ResponseWriter, err error) {
	if r, ok := errors.AsType[refusal](err); ok {
		writeJSON(w, http.StatusBadRequest, r)
		return
	}
	log.Print(err)
	writeJSON(w, http.StatusServiceUnavailable, refusal{"try again later"})
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // It fails only if the client has gone.
}
