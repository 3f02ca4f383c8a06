// Package adapters puts the idempotency middleware in front of routers and RPC
// servers. Import the one that you need: idemgin, idemecho, idemfiber, idemgrpc or
// idemconnect. It is a module of its own, so that keyactor links none of them.
//
// # Routers
//
// An error halts its request if it is a context's error, or is answered with 500, 408
// or 504, or with any 5xx after the deadline. So does one that is not answered, or that
// comes in mid-response. Any other answer is stored, unless OnStatus says otherwise.
//
// Recovery middleware belongs outside the adapter. Inside, a panic is sure to halt the
// request only if it is answered with 500, or in an RPC with the code unknown.
// Compression may go on either side.
//
// # RPCs
//
// Scopes, Details and Fingerprint see a call as a POST to /package.Service/Method, so
// Methods must include POST. The header is the metadata, with -bin values in base64
// without padding. The body is the message, which proto.Unmarshal reads. The context has
// what outer interceptors added. To leave methods out, set Optional, or call the
// interceptor only for some.
//
// Two calls are the same if their methods and messages are. The protocol, the codec,
// compression and the order of fields and map entries do not count. An unknown field,
// or an Any of a type that the server does not link, is compared byte for byte.
//
// A retry gets the reply or the status, with its details, headers and trailers, and with
// idempotent-replayed: true. gRPC and Connect servers that share a tracker replay each
// other's answers. OnStatus gets a code's HTTP status, such as 503 for unavailable.
//
// The client's deadline ends the handler's context, but its cancellation does not. A reply
// after the deadline is stored. The codes internal, unavailable, data_loss and
// unimplemented halt the request then.
//
// A refusal with the code aborted or unavailable has a RetryInfo of one second. WriteError
// is not called. For logs, an outer interceptor can unwrap the error to its cause.
//
// To resolve a halted call with JSON, the server needs the method's descriptor. It must link
// the service's generated code, or use connect.WithSchema. Otherwise give the reply's
// bytes as "body": {"base64": "..."}. In Go, as in Reconcile, put the bytes of
// proto.Marshal in the Body of an idempotency.Response.
//
// # Writing an adapter
//
// An adapter calls the middleware's Wrap. It may also need Protects, Serve and
// idempotency.Conclude.
package adapters
