// Package requests compiles the snippets of the pages on requests, steps and transactions.
package requests
