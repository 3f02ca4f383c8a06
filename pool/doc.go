// Package pool keeps the results of a paginator's queries in a fixed number of
// ordered tables, which its actor owns.
//
// A worker sorts a result and cuts it into blocks. The actor deals it a table
// and enters the blocks under (result, sort key). It never changes a table in
// place: it publishes a copy-on-write successor. So readers need no lock and no
// message, and a crash in the middle of a change leaves the table as it was.
//
// The pool knows nothing of filters, cursors or ages. It keeps a result until it
// is told to release it. Package api starts and drives it.
package pool
