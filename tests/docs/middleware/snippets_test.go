package middleware

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/store"
)

// The reader's own code.
var (
	charge, findCharge           func(ctx context.Context, key string) (receipt string, err error)
	errDeclined, errNoSuchCharge error
	accountOf                    func(*http.Request) string
	respond                      func(ctx context.Context, account string, body []byte) (idempotency.Response, error)
)

var _ = func(rt *api.Runtime, records store.Store) error {
	once, err := idempotency.New(rt, "orders", idempotency.ByHeader("Authorization"), idempotency.Options{
		Store: records,
		Wait:  30 * time.Second,
	})
	if err != nil {
		return err
	}
	http.Handle("POST /orders", once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusCreated)
		fmt.Fprintln(w, "ordered with the key", idempotency.Key(r.Context()))
	})))
	return http.ListenAndServe("127.0.0.1:8080", nil)
}

var _ = func(w http.ResponseWriter, r *http.Request) {
	receipt, err := charge(r.Context(), idempotency.Key(r.Context()))
	switch {
	case errors.Is(err, errDeclined):
		http.Error(w, "declined", http.StatusPaymentRequired)
	case err != nil: // After a timeout or a lost connection, the bank may have charged.
		idempotency.Halt(r.Context(), err.Error())
	default:
		fmt.Fprint(w, receipt)
	}
}

var _ = idempotency.Options{
	OnStatus: func(status int) idempotency.Verdict {
		switch {
		case status == http.StatusTooManyRequests:
			return idempotency.ReleaseKey
		case status >= 500:
			return idempotency.HaltRequest
		}
		return idempotency.StoreResponse
	},
}

var _ = func(ctx context.Context, once *idempotency.Middleware, id string) error {
	switch receipt, err := findCharge(ctx, idempotency.KeyOf(id)); {
	case err == nil:
		return once.Tracker().Resolve(ctx, id, idempotency.Response{Status: 201, Body: []byte(receipt)})
	case errors.Is(err, errNoSuchCharge):
		return once.Tracker().Release(ctx, id)
	default:
		return err // The bank gave no answer, so the request stays halted.
	}
}

var _ = func(records store.Store) idempotency.Options {
	options := idempotency.Options{
		Store: records, Resumable: true,
		Details: func(r *http.Request, body []byte) string { return accountOf(r) + "\n" + string(body) },
	}
	return options
}

var _ = createOrder

func createOrder(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // It is already in memory.
	response, err := respond(r.Context(), accountOf(r), body)
	if err != nil {
		idempotency.Halt(r.Context(), err.Error())
		return
	}
	maps.Copy(w.Header(), response.Header)
	w.WriteHeader(response.Status)
	_, _ = w.Write(response.Body)
}

var _ = func(ctx context.Context, once *idempotency.Middleware) error {
	return once.Reconcile(ctx, func(ctx context.Context, halted api.Status[idempotency.Response]) (idempotency.Response, error) {
		account, body, _ := strings.Cut(halted.Details, "\n")
		return respond(ctx, account, []byte(body))
	}, api.ReconcileOptions{})
}

var _ = func(once *idempotency.Middleware, backend *url.URL) {
	proxy := httputil.NewSingleHostReverseProxy(backend)
	http.Handle("POST /refunds", once.Wrap(proxy))
	proxy.ErrorHandler = func(w http.ResponseWriter, r *http.Request, err error) {
		if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
			idempotency.Release(r.Context())
		} else {
			idempotency.Halt(r.Context(), err.Error())
		}
		w.WriteHeader(http.StatusBadGateway)
	}
}

var _ = func(records store.Store) idempotency.Options {
	options := idempotency.Options{Store: records, Stripe: true, Wait: 30 * time.Second}
	return options
}
