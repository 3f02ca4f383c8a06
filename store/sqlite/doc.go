// Package sqlite keeps keyactor's records in an SQLite file, in pure Go.
//
// Any number of processes on one machine may share a file. The package owns the
// tables whose names begin with keyactor_, and touches no others, so the file
// may be the application's own database. Within one process, open it only through
// modernc.org/sqlite: any other access defeats SQLite's locks, and can corrupt it.
//
// A file has one write lock. The store's writers take turns at it, and a
// transaction from [Store.SQL] keeps its turn for as long as its work runs.
package sqlite
