// Package idempotency is net/http middleware that runs a handler at most once
// for each Idempotency-Key, and gives repeats the first response.
//
// It follows the IETF draft "The Idempotency-Key HTTP Header Field", and also
// takes bare keys. With [Options.Stripe] it answers as Stripe does. The package
// owns only the translation to and from HTTP: which request runs, and what
// survives a crash, is decided by an [api.Tracker].
//
// Put authentication, timeouts and panic recovery outside the middleware. Inside
// it, their answers would be recorded as the request's outcome.
package idempotency
