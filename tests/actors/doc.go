// Package actors tests users' own actors through the public API, on SQLite and
// PostgreSQL: shared by processes, killed, and with a store that fails.
package actors
