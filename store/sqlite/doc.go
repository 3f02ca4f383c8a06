// Package sqlite keeps keyactor's records in an SQLite file, in pure Go.
//
// Any number of processes on one machine may share a file. The package owns the
// tables whose names begin with keyactor_, and touches no others, so the file
// may be the application's own database.
package sqlite
