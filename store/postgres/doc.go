// Package postgres keeps keyactor's records in PostgreSQL, for replicas on any
// number of machines.
//
// The package owns the tables and functions whose names begin with keyactor_ in
// one schema, and touches no others. It never leaves a transaction open between
// two messages to the server, so a frozen replica holds no lock, and it keeps no
// state in a session, so it works behind a transaction pooler.
package postgres
