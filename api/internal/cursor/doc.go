// Package cursor turns a place in a result into text for clients, and back.
//
// A cursor is the URL-safe base 64, without padding, of one of:
//
//	0x01, place, 8 bytes of checksum
//	0x02, 12 bytes of nonce, place under AES-256-GCM
//	0x03 or 0x04, and then as after 0x01 or 0x02
//	0x05 or 0x06, 16 bytes of handle, and then as after 0x01 or 0x02
//
// From 0x03 on, the place may hold a revised key, as package sortkey calls it. A
// handle stands for a filter, so that its result can be found from the cursor
// alone. A cursor has the lowest version that will do, because replicas that
// know only the first two refuse the others.
//
// The checksum and the seal also cover the paginator's name, the filter's key
// and the handle. To read a place takes only the first two and the secret, so a
// cursor holds wherever those are the same.
package cursor
