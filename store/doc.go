// Package store is the contract between keyactor and durable storage.
//
// A [Store] keeps records under a name and a key, for many caches and trackers
// at once and for any number of processes. It treats keys and values as bytes,
// and knows nothing of actors or of Go types. Package storetest checks an
// implementation against this contract. [Summarize], [Sample] and [Inspect] tell
// what any store holds.
package store
