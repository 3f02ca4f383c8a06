package stripe_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stripe/stripe-go/v85"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// rig is a server with the middleware, and the transport of its clients.
type rig struct {
	*testing.T
	once      *idempotency.Middleware
	url       string
	transport *http.Transport
	// runs counts the handler's calls, and sends the clients' attempts.
	runs, sends atomic.Int64
	// onSend may change each attempt of a client.
	onSend func(*http.Request) *http.Request
}

// newRig serves a handler that answers with a customer, unless act has answered.
func newRig(t *testing.T, options idempotency.Options, act func(http.ResponseWriter, *http.Request) (answered bool)) *rig {
	rt := must(api.Start(api.Config{}))
	t.Cleanup(func() { _ = rt.Close(context.Background()) })
	r := &rig{T: t, once: must(idempotency.New(rt, "customers", idempotency.ByHeader("Authorization"), options))}
	server := httptest.NewServer(r.once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if run := r.runs.Add(1); act == nil || !act(w, request) {
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprintf(w, `{"id": "cus_%d", "object": "customer", "name": %q}`, run, request.PostFormValue("name"))
		}
	})))
	t.Cleanup(server.Close)
	// Whatever address a client has, it reaches only this server. Without
	// keep-alives net/http resends nothing, so each retry is the client's own.
	r.url, r.transport = server.URL, &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", server.Listener.Addr().String())
	}}
	return r
}

func (r *rig) RoundTrip(request *http.Request) (*http.Response, error) {
	if r.sends.Add(1); r.onSend != nil {
		request = r.onSend(request.Clone(request.Context()))
	}
	return r.transport.RoundTrip(request)
}

func (r *rig) client() *stripe.Client {
	backends := stripe.NewBackendsWithConfig(&stripe.BackendConfig{
		URL: &r.url, HTTPClient: &http.Client{Transport: r}, EnableTelemetry: new(false),
		LeveledLogger: &stripe.LeveledLogger{Level: stripe.LevelNull},
	})
	backends.API.(*stripe.BackendImplementation).SetNetworkRetriesSleep(false)
	return stripe.NewClient("made-up-key", stripe.WithBackends(backends))
}

// create leaves it to the SDK to make up a key, if key is empty.
func (r *rig) create(key, name string, edits ...func(*stripe.CustomerCreateParams)) (*stripe.Customer, error) {
	params := &stripe.CustomerCreateParams{Name: &name}
	if key != "" {
		params.SetIdempotencyKey(key)
	}
	for _, edit := range edits {
		edit(params)
	}
	return r.client().V1Customers.Create(r.Context(), params)
}

func (r *rig) wantCustomer(got *stripe.Customer, id string, replayed bool) {
	r.Helper()
	if got.ID != id || replayed != (got.LastResponse.Header.Get("Idempotent-Replayed") == "true") {
		r.Errorf("got %s, %v; want %s, replayed %t", got.ID, got.LastResponse.Header, id, replayed)
	}
}

// wantError takes "status type code should-retry".
func (r *rig) wantError(err error, want string) {
	r.Helper()
	refusal, ok := errors.AsType[*stripe.Error](err)
	if !ok || refusal.Err == nil || refusal.Msg == "" {
		r.Fatalf("the error is untyped: %v", err)
	}
	if got := fmt.Sprintf("%d %s %s %s", refusal.HTTPStatusCode, refusal.Type, refusal.Code, refusal.LastResponse.Header.Get("Stripe-Should-Retry")); got != want {
		r.Errorf("got %q, want %q", got, want)
	}
}

func (r *rig) wantCounts(sends, runs int64) {
	r.Helper()
	if r.sends.Load() != sends || r.runs.Load() != runs {
		r.Errorf("%d sends and %d runs, want %d and %d", r.sends.Load(), r.runs.Load(), sends, runs)
	}
}

// newSlowRig has a client that gives up on its first attempt while the handler
// runs. The handler ends once a repeat waits for it, or the test ends.
func newSlowRig(t *testing.T, options idempotency.Options) (r *rig) {
	first, giveUp := context.WithCancel(t.Context())
	r = newRig(t, options, func(http.ResponseWriter, *http.Request) bool {
		for giveUp(); r.once.Tracker().Stats().Waiters == 0; {
			select {
			case <-t.Context().Done():
				return false
			case <-time.After(time.Millisecond):
			}
		}
		return false
	})
	r.onSend = func(request *http.Request) *http.Request {
		if r.sends.Load() == 1 {
			return request.WithContext(first)
		}
		return request
	}
	return r
}
