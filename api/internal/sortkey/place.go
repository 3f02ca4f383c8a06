package sortkey

import "strings"

// A place is where a row stands in its result: its key, and then its number
// among the rows with an equal key. No two rows of a result share a place, and
// a place can be compared with those of any other result.
const (
	// First lies before the place of every row, and Last after it.
	First = ""
	Last  = "\xff"
	// MaxPlaceSize is the length of the longest place.
	MaxPlaceSize = maxSize + 10
)

// keyEnd is lower than the start of any part, which puts a key before the
// longer keys that begin with it.
const keyEnd = 0x00

// AppendPlace appends the place of a row that follows so many others with the same key.
func AppendPlace(dst []byte, key string, equalsBefore int) []byte {
	dst = append(append(dst, key...), keyEnd)
	if equalsBefore == 0 {
		return dst
	}
	return appendUint(dst, uint64(equalsBefore))
}

// MayHoldText is false only for a place that has no part encoded as text. Such
// a place means the same among revised keys as it did before.
func MayHoldText(place string) bool {
	return strings.IndexByte(place, tagText) >= 0 || strings.IndexByte(place, ^byte(tagText)) >= 0
}
