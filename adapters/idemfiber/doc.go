// Package idemfiber runs fiber v2 handlers at most once per idempotency key.
//
// Handlers pass c.UserContext() or c.Context() to api.Step and to the functions of
// package idempotency. Only the first may outlive the handler. A scope finds what
// c.Locals has stored in its request's context.
//
// Outside a step, call backends with c.UserContext(). Only that ends when the claim is
// lost, and lets the middleware watch a forwarded request.
//
// A stream of unknown size, or of over 4 MiB, is sent in chunks as it comes. The request
// is in progress until the stream ends, and halts if the stream fails. The stream's
// writer can run steps with the c.UserContext() that it took from the handler.
package idemfiber
