// Package steps tests resumable requests, transactions and Reconcile within one
// process, in memory and on each store. It forces the case of each rule that keeps
// a step from running twice. Package crashes does the same to real processes.
package steps
