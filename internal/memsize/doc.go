// Package memsize estimates the memory that a value holds. It only reads the
// value, calls none of its methods, and knows nothing of caches.
package memsize
