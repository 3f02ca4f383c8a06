// Package released runs the released version beside this one on one database, as
// a rolling deploy does. The file COMMIT names the release, which is built from
// git's history.
package released
