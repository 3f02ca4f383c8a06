package idemconnect_test

import (
	"connectrpc.com/connect"

	"github.com/keyactor/keyactor/adapters/idemconnect"
	"github.com/keyactor/keyactor/api/idempotency"
)

// This file compiles what docs/adapters.md shows.

var _ = func(once *idempotency.Middleware, authenticate connect.Interceptor) connect.HandlerOption {
	option := connect.WithInterceptors(authenticate, idemconnect.Interceptor(once))
	return option
}
