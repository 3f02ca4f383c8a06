// Package idemgrpc runs unary gRPC handlers at most once per idempotency key, which
// clients send as the metadata idempotency-key.
//
// The middleware sees a call as a POST to the method's path. The metadata is its
// header, and the message, in the wire format, is its body.
//
// The handler's header is sent with its answer, even after grpc.SendHeader.
// grpc.SetSendCompressor works only in an outer interceptor.
//
// [github.com/keyactor/keyactor/adapters] has the rules that gRPC and Connect share.
package idemgrpc
