package idempotency_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

// send posts a body with one caller's key, and prints the answer.
func send(handler http.Handler, key, body string) {
	r := httptest.NewRequest(http.MethodPost, "/orders", strings.NewReader(body))
	r.Header.Set("Authorization", "Bearer demo")
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("Idempotency-Key", key)
	w := httptest.NewRecorder()
	defer func() {
		if value := recover(); value != nil {
			fmt.Println("panic:", value)
		}
	}()
	handler.ServeHTTP(w, r)
	fmt.Printf("%d replayed=%t %s\n", w.Code, w.Header().Get("Idempotent-Replayed") == "true", strings.TrimSpace(w.Body.String()))
}

func Example() {
	rt, err := api.Start(api.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer rt.Close(context.Background())

	once, err := idempotency.New(rt, "orders", idempotency.ByHeader("Authorization"), idempotency.Options{})
	if err != nil {
		log.Fatal(err)
	}
	orders := 0
	handler := once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		orders++
		w.WriteHeader(http.StatusCreated)
		fmt.Fprintf(w, "order %d for key %s", orders, idempotency.Key(r.Context()))
	}))

	send(handler, "8e03978e", `{"sku": "tea", "count": 2}`)
	send(handler, `"8e03978e"`, `{"count":2,"sku":"tea"}`)
	// Output:
	// 201 replayed=false order 1 for key 8e03978e
	// 201 replayed=true order 1 for key 8e03978e
}

func ExampleRelease() {
	rt, _ := api.Start(api.Config{})
	defer rt.Close(context.Background())
	once, _ := idempotency.New(rt, "orders", idempotency.Global, idempotency.Options{})

	handler := once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var order struct{ Count int }
		if err := json.NewDecoder(r.Body).Decode(&order); err != nil || order.Count < 1 {
			idempotency.Release(r.Context())
			http.Error(w, "count must be positive", http.StatusBadRequest)
			return
		}
		fmt.Fprint(w, "ordered ", order.Count)
	}))

	send(handler, "k1", `{"count": 0}`)
	send(handler, "k1", `{"count": 2}`)
	// Output:
	// 400 replayed=false count must be positive
	// 200 replayed=false ordered 2
}

func ExampleHalt() {
	rt, _ := api.Start(api.Config{})
	defer rt.Close(context.Background())
	once, _ := idempotency.New(rt, "orders", idempotency.Global, idempotency.Options{})
	charge := func(context.Context) error { return context.DeadlineExceeded }

	handler := once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The bank may have charged, so an error response would tell a lie to every retry.
		if err := charge(r.Context()); err != nil {
			idempotency.Halt(r.Context(), err.Error())
			return
		}
		fmt.Fprint(w, "paid")
	}))

	send(handler, "k1", "{}")
	status, _ := once.Tracker().Lookup(context.Background(), idempotency.ID(idempotency.GlobalScope, "k1"))
	fmt.Println(status.State, "-", status.Reason)
	// Output:
	// 500 replayed=false {"type":"https://github.com/keyactor/keyactor/blob/main/docs/http.md#outcome-unknown","title":"The outcome is unknown","status":500,"detail":"The first request with this key was interrupted, and may have taken effect. It will not run again unless an operator allows that."}
	// halted - the handler of POST /orders called Halt: context deadline exceeded
}

func ExampleMiddleware_Tracker() {
	ctx := context.Background()
	rt, _ := api.Start(api.Config{})
	defer rt.Close(ctx)
	once, _ := idempotency.New(rt, "orders", idempotency.ByHeader("Authorization"), idempotency.Options{})
	handler := once.Wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic("out of ink") }))
	send(handler, "k1", "{}")

	for status, err := range once.Tracker().Halted(ctx) {
		fmt.Println(status.Reason, err)
	}
	// The books show that the order went through.
	response := idempotency.Response{Status: http.StatusCreated, Body: []byte("order 7")}
	if err := once.Tracker().Resolve(ctx, idempotency.ID("Bearer demo", "k1"), response); err != nil {
		log.Fatal(err)
	}
	send(handler, "k1", "{}")
	// Output:
	// panic: out of ink
	// the handler of POST /orders panicked: out of ink <nil>
	// 201 replayed=true order 7
}

func ExampleFingerprint() {
	rt, _ := api.Start(api.Config{})
	defer rt.Close(context.Background())

	once, _ := idempotency.New(rt, "orders", idempotency.Global, idempotency.Options{
		// The API's version is part of what a request asks for.
		Fingerprint: func(r *http.Request, body []byte) string {
			return idempotency.Fingerprint(r, body) + r.Header.Get("Api-Version")
		},
		WriteError: func(w http.ResponseWriter, _ *http.Request, problem idempotency.Problem) {
			http.Error(w, problem.Title, problem.Status)
		},
	})
	handler := once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "done") }))
	version := func(v string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			r.Header.Set("Api-Version", v)
			handler.ServeHTTP(w, r)
		}
	}

	send(version("1"), "k1", "{}")
	send(version("2"), "k1", "{}")
	// Output:
	// 200 replayed=false done
	// 422 replayed=false The idempotency key is already used
}
