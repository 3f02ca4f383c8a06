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
package postgres
