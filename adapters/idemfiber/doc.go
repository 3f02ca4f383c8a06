// Package idemfiber runs fiber v2 handlers at most once per idempotency key.
//
// Handlers pass c.UserContext() or c.Context() to api.Step and to the functions of
// package idempotency. Only the first may outlive the handler. A scope finds what
// c.Locals has stored in its request's context.
package idemfiber
