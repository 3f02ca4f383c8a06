// Package canonical encodes a protobuf message so that equal messages give equal
// bytes. Fingerprints of these bytes are stored, so the form must never change.
//
// It is the wire format with each choice made one way: fields in the order of their
// numbers, map entries in the order of their keys, lists packed as declared, and
// one NaN. The protobuf library promises no such thing between its versions.
package canonical
