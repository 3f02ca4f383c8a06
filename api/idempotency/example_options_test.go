package idempotency_test

import (
	"context"
	"fmt"
	"net/http"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

func ExampleVerdict() {
	rt, _ := api.Start(api.Config{})
	defer rt.Close(context.Background())
	once, _ := idempotency.New(rt, "orders", idempotency.Global, idempotency.Options{
		OnStatus: func(status int) idempotency.Verdict {
			if status == http.StatusTooManyRequests {
				return idempotency.ReleaseKey
			}
			return idempotency.StoreResponse
		},
	})
	busy := true
	handler := once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if busy {
			http.Error(w, "slow down", http.StatusTooManyRequests)
			return
		}
		fmt.Fprint(w, "ordered")
	}))

	send(handler, "k1", "{}")
	busy = false
	send(handler, "k1", "{}")
	// Output:
	// 429 replayed=false slow down
	// 200 replayed=false ordered
}

func ExampleWriteStripeError() {
	rt, _ := api.Start(api.Config{})
	defer rt.Close(context.Background())
	once, _ := idempotency.New(rt, "charges", idempotency.ByHeader("Authorization"), idempotency.Options{
		Stripe: true,
		WriteError: func(w http.ResponseWriter, r *http.Request, problem idempotency.Problem) {
			fmt.Println("refused:", problem.Title)
			idempotency.WriteStripeError(w, r, problem)
		},
	})
	handler := once.Wrap(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"id":"ch_1"}`) }))

	send(handler, "k1", `{"amount": 100}`)
	send(handler, "k1", `{"amount": 900}`)
	// Output:
	// 200 replayed=false {"id":"ch_1"}
	// refused: The idempotency key is already used
	// 400 replayed=false {"error":{"type":"idempotency_error","code":"key_reused","message":"The idempotency key is already used. This key was first sent with a different request. Use a new key for a new request.","doc_url":"https://github.com/keyactor/keyactor/blob/main/docs/http.md#key-reused"}}
}

func ExampleKeyOf() {
	id := idempotency.ID(idempotency.StripeScope("Bearer demo", "acct_1", ""), "order 7")
	fmt.Println(idempotency.KeyOf(id))
	// Output: order 7
}

func ExampleMiddleware_Reconcile() {
	rt, _ := api.Start(api.Config{})
	defer rt.Close(context.Background())
	once, _ := idempotency.New(rt, "orders", idempotency.Global, idempotency.Options{Resumable: true})
	handler := once.Wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic("out of ink") }))
	send(handler, "k1", "{}")

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	_ = once.Reconcile(ctx, func(ctx context.Context, _ api.Status[idempotency.Response]) (idempotency.Response, error) {
		defer stop() // A service would leave it running.
		return idempotency.Response{Status: http.StatusCreated, Body: []byte("order for key " + idempotency.Key(ctx))}, nil
	}, api.ReconcileOptions{})
	send(handler, "k1", "{}")
	// Output:
	// panic: out of ink
	// 201 replayed=true order for key k1
}
