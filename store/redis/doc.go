// Package redis keeps keyactor's records in Redis or Valkey, for replicas on any
// number of machines. It takes a single server or Sentinel, and refuses Redis
// Cluster. It has no transactions, so api.Transact and api.TxStep cannot use it.
//
// A cache works on any server. A tracker needs one that neither evicts its records
// nor loses them in a crash: see [Store.CheckDurable].
//
// Each record is one string. One sorted set, the index, lists the records by name,
// claim, halt, tag, expiry and size. A stream is the log of changes. A script
// writes a batch of records with their part of the index and of the log, each
// provided that it is still as it was read.
//
// A server may evict any of these keys. The first member of the index, its mark,
// holds the format's version and a random epoch. An entry counts only if it was
// written under the present epoch, so none can outlive the index by which an
// invalidation would find it. Members whose record is gone are skipped, and swept
// out. A log that was lost is a gap to its readers.
//
// So after an entry is evicted, InvalidateFunc misses a copy that is only in another
// replica's memory. After the index is evicted, requests are still replayed, but are
// neither listed nor pruned until they are written again. After the log is evicted,
// every replica drops its copies.
//
// # Keys
//
// After the prefix comes one of these:
//
//   - a zero byte, the name and the key, for a record;
//   - "index";
//   - "log", which has the last ten minutes of changes, and at most about 20,000;
//   - "copied", or the byte 1 and more, for the notes and receipts that "keyactor copy"
//     has brought.
//
// The format is at version 1. A store refuses a newer one, also while it runs. It never
// sends KEYS or SCAN, and a script handles a few hundred records at most.
//
// # Connections
//
// go-redis logs each failed dial, about 20 a second while the server is down. Its
// SetLogger changes where that goes.
//
// Concurrent calls share round trips, so a store keeps about five connections. One is a
// subscription. Without that, the store polls 20 times a second and misses nothing.
package redis
