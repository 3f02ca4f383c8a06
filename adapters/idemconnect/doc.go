// Package idemconnect runs unary connect handlers at most once per idempotency
// key, which clients send as the header Idempotency-Key in any of connect's protocols.
//
// The middleware sees a call as a POST to the procedure's path. The message, in
// the wire format whatever its codec, is the body.
//
// Outer interceptors must read a response through connect.AnyResponse, as it is no
// *connect.Response[T]. An error's metadata travels in Meta, with the handler's trailers.
//
// [github.com/keyactor/keyactor/adapters] has the rules that gRPC and Connect share.
package idemconnect
