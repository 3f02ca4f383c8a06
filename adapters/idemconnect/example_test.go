package idemconnect_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/keyactor/keyactor/adapters/idemconnect"
	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

func ExampleInterceptor() {
	rt, err := api.Start(api.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer rt.Close(context.Background())
	once, err := idempotency.New(rt, "orders", idempotency.Global, idempotency.Options{})
	if err != nil {
		log.Fatal(err)
	}

	type text = wrapperspb.StringValue
	create := func(_ context.Context, order *text) (*text, error) {
		fmt.Println("ordering")
		return wrapperspb.String("a receipt for " + order.Value), nil
	}
	server := httptest.NewServer(connect.NewUnaryHandlerSimple("/shop.Orders/Create", create, connect.WithInterceptors(idemconnect.Interceptor(once))))
	defer server.Close()

	client := connect.NewClient[text, text](server.Client(), server.URL+"/shop.Orders/Create")
	for _, order := range []string{"tea", "tea", "coffee"} {
		request := connect.NewRequest(wrapperspb.String(order))
		request.Header().Set("Idempotency-Key", "8e03978e")
		if response, err := client.CallUnary(context.Background(), request); err != nil {
			fmt.Println(connect.CodeOf(err))
		} else {
			fmt.Println(response.Msg.Value)
		}
	}
	// Output:
	// ordering
	// a receipt for tea
	// a receipt for tea
	// failed_precondition
}
