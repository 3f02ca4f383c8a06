// Shop is a small service on one SQLite file or one PostgreSQL schema, with a
// paginated catalogue, a memoized shipping quote and a checkout that finishes
// by itself after a crash. It listens on loopback only. docs/shop.md is a walk
// through it, and checkout.go is the place to start reading.
//
//	shop [-db FILE-OR-URL] [-port 8080] [-provider URL] [-check-after 10s] [-lease 5s] [-grace 10s]
package main
