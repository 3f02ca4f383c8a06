// Package postgres keeps keyactor's records in PostgreSQL, for replicas on any
// number of machines.
//
// The package owns the tables and functions whose names begin with keyactor_ in
// one schema, and touches no others. It keeps no state in a session, so it works
// behind a transaction pooler.
//
// The store never leaves a transaction open between two messages to the server, so
// a frozen replica holds no lock. The transactors from [Store.Pgx] and [Store.SQL]
// do, since the application's work runs in theirs. The server ends one of those
// that stays idle, and until then only its own request waits for it.
//
// # Connections
//
// The store uses a connection for one round trip at a time, and ends a round trip after
// a minute even without a deadline. While it cannot listen for changes, it polls every
// 50 ms. Each statement checks that the schema's name still leads to the store's
// tables. If it leads to others, calls fail until the schema is put back or the store
// is opened again. A restored dump of the same store is accepted, if it has the
// additions.
//
// # Transactions
//
//   - All isolation levels work. Choose one with default_transaction_isolation in the
//     pool's URL.
//   - A request holds an advisory lock, whose number is a hash of the schema, the
//     tracker and the ID.
//   - The commit waits for the disk, even where synchronous_commit is off.
//   - A pool for another database is refused, even if that is a copy or a standby of
//     the right one.
//   - After a commit without an answer, the store waits up to 5 seconds for the
//     transaction to end, and then reads the record.
//   - The store sets idle_in_transaction_session_timeout only where it is 0, and only
//     for that transaction.
//   - Above read committed, a step may check its claim on one of the store's
//     connections before it commits. If it gets none within 5 seconds, it rolls back.
//   - The work must close its rows, and reset a role that it has set with SET LOCAL
//     ROLE.
//
// # Locked rows
//
// A batch of writes gives up on a row's lock after 20 ms, and commits its other rows.
// The locked record can still be read and replayed. Its claim or outcome waits until
// the call times out, and an outcome is written later. Its lease is not renewed.
// Halting and pruning come back to it later, and a cache's hits on it are dropped after
// a second. Removing many entries takes the others first, and then waits for it.
//
// # Tables
//
//   - keyactor_schema has the version, which is 1: SELECT max(version) FROM
//     keyactor_schema.
//   - keyactor_records has a row for each entry or request, and keyactor_tags finds
//     entries by tag.
//   - keyactor_changes has the last ten minutes of invalidations, and
//     keyactor_last_change the number of the latest.
//   - keyactor_receipts tells whether each api.TxStep committed, with its result. A
//     trigger removes receipts with their request.
//   - keyactor_additions counts the additions, and how many a program must know to open
//     the schema.
//   - keyactor_copied has what "keyactor copy" has brought here.
//
// An addition is a table or a function that an older keyactor can ignore, so it leaves
// the version alone. There is one, for transactions. Opening as the tables' owner makes
// it. If the records stay locked for 200 ms, the first transaction makes it instead.
package postgres
