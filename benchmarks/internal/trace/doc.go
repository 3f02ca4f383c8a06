// Package trace reads access traces from files and generates synthetic ones. It
// knows nothing of the caches that replay them.
package trace
