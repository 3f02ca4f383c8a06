// Package trace reads cache access traces. It owns their file format and knows
// nothing of the caches that replay them.
package trace
