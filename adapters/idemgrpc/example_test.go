package idemgrpc_test

import (
	"context"
	"log"

	"google.golang.org/grpc"

	"github.com/keyactor/keyactor/adapters/idemgrpc"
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

	// Only one method needs a key. For all of them, give the server protect itself.
	protect := idemgrpc.Interceptor(once)
	server := grpc.NewServer(grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		if info.FullMethod == "/shop.Orders/Create" {
			return protect(ctx, request, info, next)
		}
		return next(ctx, request)
	}))
	defer server.Stop()
}
