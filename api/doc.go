// Package api runs a piece of work once per key. Begin with [Start], and create
// in the runtime what you need:
//
//   - a [Cache], which loads each key once however many callers ask for it;
//   - a [Memo], which does the same for a function of any argument;
//   - a [Paginator], which runs a query once and serves its pages;
//   - a [Tracker], which runs a request at most once, and reports it as halted
//     if it crashes.
//
// All are safe for concurrent use. Each has a PID, to which actors send the
// messages of package messages.
//
// This package validates, adds types, and wires the others together. It holds
// no state of any key, and links no database driver.
package api
