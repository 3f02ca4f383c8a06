// Package idemecho runs echo v4 handlers at most once per idempotency key.
//
// Handlers pass c.Request().Context() to api.Step and to the functions of package
// idempotency. A scope finds what c.Set has stored in its request's context.
package idemecho
