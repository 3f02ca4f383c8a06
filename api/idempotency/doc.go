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
//
// To stop cleanly, shut down the server, then close the runtime, then the store.
//
// # Keys
//
// A key is up to 255 printable ASCII characters, and q and "q" are one key. One with
// a space, a comma, a double quote or a leading single quote must be quoted as an
// RFC 8941 string, with no parameters after it.
//
// # Replays
//
// The first response and its replays have Idempotency-Expires, the HTTP date at which
// the key is forgotten. On a streamed first response, that counts from the first flush.
//
// A replay leaves out Set-Cookie, Date and hop-by-hop headers, and keeps what outer
// middleware has set for the retry. Where both set one header, Vary, Link and values
// that the handler appended are added. The handler's value wins only for Content-*,
// Location, ETag, Last-Modified, Cache-Control and Expires.
//
// A stored gzip, deflate or zstd body is decoded for a client that does not accept
// it. So the handler's Accept-Encoding lists only those three.
package idempotency
