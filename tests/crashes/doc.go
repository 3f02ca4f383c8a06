// Package crashes kills and freezes real processes, and the database under them,
// at each boundary of a step, a transaction and a reconciliation. It then counts
// the effects.
//
// The owner is a child process that stops at one boundary. The successor is the
// test's own process, which shares only the database and the provider with it.
package crashes
