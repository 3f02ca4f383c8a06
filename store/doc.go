// Package store is the contract between keyactor and durable storage.
//
// A [Store] keeps records under a name and a key, for many caches and trackers
// at once and for any number of processes. It treats keys and values as bytes,
// and knows nothing of actors or of Go types. Package storetest checks an
// implementation against this contract. [Summarize], [Sample] and [Inspect] tell
// what any store holds.
//
// # Writing a store
//
// Implement [Store], which assumes neither SQL nor transactions across records. That
// serves caches and plain requests. Each further interface adds to it:
//
//   - [Holder], for steps, details and Reconcile.
//   - [Receipts] and a [Transactor], for Transact and TxStep. The store must be a
//     Holder too.
//   - [Copier], for "keyactor copy".
//   - [Forgetful], to refuse trackers and actors on a server that may lose their
//     records.
//   - [Sampler], to spare Inspect a scan.
//   - [fmt.Stringer], for a name in logs and events.
//
// Three mistakes are easy to make:
//
//   - Using the caller's clock. Leases and expiry go by one clock, the store's.
//   - Numbering changes before they commit. If 8 becomes visible before 7, a reader
//     moves past 7 and keeps a stale copy.
//   - Reporting [ErrConflict] after a retry. The first try may have made the write.
//     When you cannot tell, return another error.
package store
