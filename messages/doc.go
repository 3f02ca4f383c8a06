// Package messages is keyactor's protocol: the requests that actors send to a
// cache, paginator or tracker, the replies, the events, the states of a tracked
// request, and the errors.
//
// Messages travel as pointers. Every request that has a sender gets exactly one
// reply, which repeats the request's key or ID. The package starts nothing,
// and imports nothing else of keyactor.
package messages
