package api

import (
	"cmp"
	"fmt"

	"github.com/keyactor/keyactor/api/internal/sortkey"
)

// SortKey says where a row stands among the others. Make one with [SortBy].
type SortKey struct {
	encoded sortkey.Key
	err     error
}

// SortBy returns the key that orders rows by the first part, then by the second,
// and so on. A part is ascending unless it is wrapped in [Desc]. End with a
// unique part, such as an ID, for cursors that are exact while the data changes.
//
// A part is one of these:
//   - an integer, float, string, []byte, bool, [time.Time] or array of bytes, or
//     a type defined from one. Strings compare by their bytes.
//   - a json.Number, a number of math/big, or a decimal such as those of
//     shopspring/decimal, cockroachdb/apd and pgtype
//   - a net.IP, or an address or prefix of net/netip
//   - a protobuf Timestamp or Duration, or one of pgtype's dates, times and intervals
//   - a pointer to one of these, or a nullable one such as sql.NullString
//
// Give a position the same kind of part in every row: an integer, a float and a decimal do not
// compare by value. False comes before true, and IPv4 before IPv6. Times go by their instant,
// and an interval's month is 30 days. A struct that only embeds a part sorts as that part. A
// type defined from json.Number or net.IP sorts as text, so convert it first.
//
// Nil and null are less than any value, and NaN is less than any other number. An empty
// json.Number or net.IP and the zero netip.Addr are null.
//
// A nullable type is a driver.Valuer with two fields, Valid and the value. A decimal has one of
// the following. For any other, pass json.Number(d.String()).
//   - Coefficient() *big.Int and Exponent() int32
//   - Decompose, as for database/sql
//   - a driver.Valuer that gives a string, and Float64, InexactFloat64 or Float64Value
//
// A key has at most 4,096 parts. Its strings, bytes, addresses and the digits of
// its decimals and big numbers may add up to 4,096 bytes. A larger key, or any
// other part, makes [Paginator.Page] fail with [ErrInvalid]. A big.Float counts
// a byte for 4 significant bits, a prefix as two addresses, and a protobuf Duration
// or an interval as the digits of its nanoseconds.
func SortBy(parts ...any) SortKey {
	encoded, err := sortkey.Encode(parts)
	return SortKey{encoded, err}
}

// Desc reverses the order of one part of [SortBy], which also puts nil and null last.
func Desc(part any) any { return sortkey.Descending{Part: part} }

func (k SortKey) open() (sortkey.Key, error) {
	if k.encoded.Bytes == "" {
		return k.encoded, fmt.Errorf("%w: %w", ErrInvalid, cmp.Or(k.err, sortkey.ErrNoParts))
	}
	return k.encoded, nil
}
