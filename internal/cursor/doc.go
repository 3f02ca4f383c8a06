// Package cursor turns a place in a result into text for clients, and back.
//
// A cursor is the URL-safe base 64, without padding, of one of:
//
//	0x01, place, 8 bytes of checksum
//	0x02, 12 bytes of nonce, place under AES-256-GCM
//
// The checksum and the seal also cover the paginator's name and the filter's
// key. Nothing in a cursor depends on the process or on the result, so it holds
// wherever those two and the secret are the same.
package cursor
