package idempotency_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

func adapterExample(options idempotency.Options) (once *idempotency.Middleware, stop func()) {
	rt, err := api.Start(api.Config{})
	if err != nil {
		log.Fatal(err)
	}
	if once, err = idempotency.New(rt, "orders", idempotency.Global, options); err != nil {
		log.Fatal(err)
	}
	return once, func() { _ = rt.Close(context.Background()) }
}

func withExampleKey(method, key string) *http.Request {
	r := httptest.NewRequest(method, "/orders", nil)
	if key != "" {
		r.Header.Set("Idempotency-Key", key)
	}
	return r
}

func ExampleMiddleware_Protects() {
	once, stop := adapterExample(idempotency.Options{Optional: true})
	defer stop()
	fmt.Println("a GET:", once.Protects(withExampleKey("GET", "1")))
	fmt.Println("no key:", once.Protects(withExampleKey("POST", "")))
	fmt.Println("a key:", once.Protects(withExampleKey("POST", "1")))
	once.Wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		fmt.Println("already protected:", once.Protects(r))
	})).ServeHTTP(httptest.NewRecorder(), withExampleKey("POST", "1"))
	// Output:
	// a GET: false
	// no key: false
	// a key: true
	// already protected: false
}

func ExampleMiddleware_Serve() {
	once, stop := adapterExample(idempotency.Options{})
	defer stop()
	w := httptest.NewRecorder()
	refusal := once.Serve(http.NotFoundHandler(), w, withExampleKey("POST", ""))
	fmt.Println(refusal.Title, "and", w.Body.Len(), "bytes were written")
	// Output: The idempotency key is missing and 0 bytes were written
}

func ExampleConclude() {
	once, stop := adapterExample(idempotency.Options{})
	defer stop()
	handler := once.Wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		switch ctx := r.Context(); idempotency.Key(ctx) {
		case "invalid":
			idempotency.Release(ctx)
		case "timed-out":
			idempotency.Halt(ctx, "the bank gave no answer")
		}
		fmt.Println(idempotency.Conclude(r.Context()))
	}))
	for _, key := range []string{"paid", "invalid", "timed-out"} {
		handler.ServeHTTP(httptest.NewRecorder(), withExampleKey("POST", key))
	}
	// Output:
	// false false
	// true false
	// false true
}
