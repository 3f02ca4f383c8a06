// Package messages is keyactor's protocol: the requests that actors send to a
// cache, paginator or tracker, the replies, the events, the states of a tracked
// request, and the errors.
//
// Messages travel as pointers. Every request that has a sender gets exactly one
// reply, which repeats the request's key or ID. The package starts nothing,
// and imports nothing else of keyactor.
//
// # Keys and values
//
// A key or value is converted if that loses nothing, so Get{Key: 7} works for a cache keyed by
// int64 or by a UserID. That covers numbers, booleans, strings and []byte. It does not cover
// 300 for a uint8, 1.5 for an int, or one named type for another. The reply then has
// [ErrInvalid], and names both types. A reply repeats the key as it was sent.
//
// # Addresses
//
// An address answers an unknown or nil message, or one that is no pointer, with [Rejected].
// While the runtime closes, the usual reply has [ErrClosed]. An address cannot be stopped; its
// watchers get Terminated when the runtime closes. It answers actor.Touch at once, without
// waiting for earlier requests. It takes the messages of an actor.MessageBatch in order and
// answers each, but a future gets only the last reply.
//
// At most 1,000 of [InvalidateTag], [Clear] and [ListHalted] are in progress at an address;
// more get [ErrOverloaded]. A future that times out frees its place among a key's waiters. If a
// request's deadline ends its load, another waiter takes over. Refreshes and LoadMany ignore
// that deadline.
//
// # Replies
//
// A reply's sender is the address. Replies to a full mailbox wait in memory, also behind a
// piped future or a router. Close waits a quarter of a second for them, and they are still
// delivered later.
//
// An error with no one to take it is logged as a warning. So is a reply whose recipient has
// stopped or is in another actor system. The line names the component and the kind of error,
// and never a key, an ID or a value.
package messages
