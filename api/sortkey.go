package api

import (
	"cmp"
	"fmt"

	"github.com/keyactor/keyactor/internal/sortkey"
)

// SortKey says where a row stands among the others. Make one with [SortBy].
type SortKey struct {
	encoded string
	err     error
}

// SortBy returns the key that orders rows by the first part, then by the second,
// and so on. A part is ascending unless it is wrapped in [Desc]. End with a
// unique part, such as an ID, for cursors that are exact while the data changes.
//
// A part is an integer, float, string, []byte, bool, [time.Time] or array of
// bytes, a type defined from one of these, or a pointer to one. Strings compare
// by their bytes. Nil is less than any value, and NaN less than any other float.
//
// Any other part, or a key of more than 4,096 bytes, makes [Paginator.Page] fail
// with [ErrInvalid].
func SortBy(parts ...any) SortKey {
	encoded, err := sortkey.Encode(parts)
	return SortKey{encoded, err}
}

// Desc reverses the order of one part of [SortBy], which also puts nil last.
func Desc(part any) any { return sortkey.Descending{Part: part} }

func (k SortKey) open() (string, error) {
	if k.encoded == "" {
		return "", fmt.Errorf("%w: %w", ErrInvalid, cmp.Or(k.err, sortkey.ErrNoParts))
	}
	return k.encoded, nil
}
