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
//
// # States of a result
//
// A table is a B-tree, and a block has 256 rows. A reader that holds a result can finish its
// page after the sweep.
//
//	State     Message              Action                                     Next
//	Sorted    store                Enter it in the next table, and reply      Stored
//	Stored    release              Queue it                                   Released
//	Released  sweep, by the timer  Remove it. Let other messages pass         Freed
//	          or past a limit      during a long sweep
//	Sorted    crash in its store   Restart with the tables as they were.      Gone
//	                               The query fails with ErrCrashed
//	Stored,   crash                Restart. The next sweep does what          Unchanged
//	Released                       was left
//	Sorted    store, after Close   Reply ErrClosed                            Gone
package pool
