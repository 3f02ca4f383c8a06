package codec

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
)

// "Versions" in actors/cache explains main rows, side rows and the watch row.

const (
	// A key of keyactor's own is CBOR: tag 27, a name that no Go type has, and an item.
	ownKeyHead     = "\xd8\x1b\x82"
	sideKeyHead    = ownKeyHead + "\x78\x21keyactor version "
	sideHashDigits = 16
	// WatchKey is the key of a cache's watch row, which is no entry.
	WatchKey = ownKeyHead + "\x6ekeyactor watch\xf6"
)

// SideKey returns the key of the row that a version has beside the main row.
func SideKey(key []byte, version string) []byte {
	hash := sha256.Sum256([]byte(version))
	return slices.Concat(fmt.Appendf(nil, "%s%x", sideKeyHead, hash[:sideHashDigits/2]), key)
}

// MainKey returns the key of the main row that a row is, or stands beside.
func MainKey(row []byte) []byte {
	if rest, side := bytes.CutPrefix(row, []byte(sideKeyHead)); side && len(rest) > sideHashDigits {
		return rest[sideHashDigits:]
	}
	return row
}
