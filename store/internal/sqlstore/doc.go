// Package sqlstore is what the SQLite and PostgreSQL stores have in common: the
// rules of the store contract, the sharing of commits, paging, and cursors.
//
// Every change is decided here, in Go, from one row and the time. A [Backend]
// only reads rows, and writes a decision provided that the row is still the one
// that was read. This package holds no SQL dialect and links no driver.
package sqlstore
