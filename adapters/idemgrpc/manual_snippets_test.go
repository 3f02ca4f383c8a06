package idemgrpc_test

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/keyactor/keyactor/adapters/idemgrpc"
	"github.com/keyactor/keyactor/api/idempotency"
)

// This file compiles what docs/adapters.md shows.

var _ = func(once *idempotency.Middleware, recovery, authenticate grpc.UnaryServerInterceptor) *grpc.Server {
	server := grpc.NewServer(grpc.ChainUnaryInterceptor(recovery, authenticate, idemgrpc.Interceptor(once)))
	return server
}

var _ = func(ctx context.Context) context.Context {
	ctx = metadata.AppendToOutgoingContext(ctx, "idempotency-key", "8e03978e")
	return ctx
}
