// Package payload wraps an encoded value for storage: it gives it a format
// version and a checksum, and compresses it where that helps.
//
// It treats values as bytes, knows no store, and starts no goroutine.
//
// # Layout
//
// A payload is a header of ten bytes and a body. The header's numbers are big-endian.
//
//	0       the format's version, 1
//	1       0 for a plain body, 1 for zstd
//	2 to 5  the size before compression
//	6 to 9  CRC-32C of all other bytes
//
// A body is compressed from 256 bytes. Its size is limited to 64 MiB before compression, which
// is checked again when it is read.
//
// The description of a value's type is a skippable zstd frame before the value's own, so the
// first release reads past it. For a cached entry it is two hashes, and costs about 33 bytes.
// For a result it has the fields' names and kinds; of a large type, only those that the value
// uses. Package outline defines both.
package payload
