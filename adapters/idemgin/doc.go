// Package idemgin runs gin handlers at most once per idempotency key.
//
// Handlers pass c or c.Request.Context() to api.Step and to the functions of package
// idempotency. gin reuses c, so what may outlive the handler needs c.Copy(). A scope
// finds what c.Set has stored in its request's context.
//
// Outside a step, call backends with c.Request.Context(). Unlike c, it ends when the
// claim is lost, and lets the middleware watch a forwarded request.
package idemgin
