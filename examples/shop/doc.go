// Shop is a small service on one SQLite file or one PostgreSQL schema, with a
// paginated catalogue, a memoized shipping quote and an idempotent checkout.
// It listens on loopback only. docs/shop.md is a walk through it.
//
//	shop [-db FILE-OR-URL] [-port 8080] [-lease 5s] [-grace 10s]
package main
