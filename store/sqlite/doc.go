// Package sqlite keeps keyactor's records in an SQLite file, in pure Go.
//
// Any number of processes on one machine may share a file. The package owns the
// tables whose names begin with keyactor_, and touches no others, so the file
// may be the application's own database. Within one process, open it only through
// modernc.org/sqlite: any other access defeats SQLite's locks, and can corrupt it.
//
// A file has one write lock. The store's writers take turns at it, and a
// transaction from [Store.SQL] keeps its turn for as long as its work runs.
//
// Claims, results and deletes are flushed to disk before they return, and concurrent
// ones share a commit. They go ahead of waiting transactions, and reads go on
// throughout. A call that times out behind the lock says who had it. If leases lapse
// behind a long transaction, requests without steps get time to renew.
//
// # The application's own writes
//
// They need _pragma=busy_timeout, or any that finds the lock taken gets SQLITE_BUSY.
// They need _txlock=immediate, or a transaction that reads and then writes gets it too.
// SQLite has no queue for the lock, so they can wait for seconds while the store is
// busy. Under cache=shared, connections fail each other's transactions with "database
// is deadlocked".
//
// # The file
//
// Maintenance shrinks a file that keyactor created. In another, freed pages are only
// reused. A reader, such as a backup, keeps the file from shrinking: maintenance waits
// 2 seconds for it, and tries again in its next round.
//
// If the file, its -wal or its -shm is moved or replaced, new claims and transactions
// fail, since other processes would not see them. Running requests record their
// outcomes in the old file. On a full disk or a read-only file, the error names the
// cause and nothing is changed. Values have checksums, and keys do not.
//
// # Tables
//
//   - keyactor_schema has the version, which is 1: SELECT max(version) FROM
//     keyactor_schema.
//   - keyactor_records has a row for each entry or request, keyactor_payloads its
//     argument and value, and keyactor_tags its tags.
//   - keyactor_changes has the last ten minutes of invalidations.
//   - keyactor_receipts tells whether each api.TxStep committed, with its result. A
//     trigger removes receipts with their request.
//   - keyactor_additions counts the additions, and how many a program must know to open
//     the file.
//   - keyactor_copied has what "keyactor copy" has brought here.
//
// An addition is a table that an older keyactor can ignore, so it leaves the version
// alone. There is one, for transactions. Opening without MustExist makes it.
package sqlite
