// Package payload wraps an encoded value for storage: it gives it a format
// version and a checksum, and compresses it where that helps.
//
// It treats values as bytes, knows no store, and starts no goroutine.
package payload
