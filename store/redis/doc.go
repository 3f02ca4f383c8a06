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
package redis
