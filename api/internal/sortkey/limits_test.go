package sortkey

import (
	"database/sql"
	"encoding/json"
	"errors"
	"math"
	"math/big"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestUnusableKeysNameTheirFault(t *testing.T) {
	var endless loop
	endless = &endless
	var holdsItself any
	holdsItself = &holdsItself
	type checked struct {
		Name  string
		Valid bool
	}
	for want, parts := range map[string][]any{
		"no parts":                              {},
		"part 2 of the sort key has type []int": {1, []int{1}},
		"has type map[string]int":               {Descending{map[string]int{"private": 1}}},
		"has type struct { Name string }":       {struct{ Name string }{"private"}},
		"has type sortkey.checked":              {checked{"private", true}},
		"has type *sortkey.checked":             {(*checked)(nil)},
		"has type *complex128":                  {(*complex128)(nil)},
		"has type sql.Null[[]int]":              {sql.Null[[]int]{}},
		"has type [2]int":                       {[2]int{}},
		"has type sortkey.loop":                 {endless},
		"has type *interface {}":                {holdsItself},
		"json.Number; its text is not a number": {json.Number("private")},
		"longer than 4096 bytes":                {strings.Repeat("private", 1000)},
		"sort key is longer than 4096":          {[MaxText + 1]byte{}},
	} {
		if _, err := Encode(parts); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "private") {
			t.Errorf("got %v, want an error with %q and no value", err, want)
		}
	}
	for _, text := range []json.Number{"-", ".", "e5", "1e", "1e+", "--1", "1.2.3", "1e2e3", "0x10", "1_000", " 1", "1e1.5", "１"} {
		if _, err := Encode([]any{text}); !errors.Is(err, errNoNumber) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func power(base, exponent int) *big.Int {
	return new(big.Int).Exp(big.NewInt(int64(base)), big.NewInt(int64(exponent)), nil)
}

func TestTheLimitOnTextIsExact(t *testing.T) {
	for name, partsOf := range map[string]func(size int) []any{
		"a string":           func(size int) []any { return []any{strings.Repeat("x", size)} },
		"zero bytes":         func(size int) []any { return []any{Descending{make([]byte, size)}} },
		"beside fixed parts": func(size int) []any { return []any{time.Now(), strings.Repeat("x", size), math.MinInt, nil, 1.5} },
		"two strings":        func(size int) []any { return []any{"é", new(strings.Repeat("x", size-2))} },
		"an address":         func(size int) []any { return []any{net.IPv6loopback, strings.Repeat("x", size-16)} },
		"a json.Number":      func(size int) []any { return []any{json.Number("-1." + strings.Repeat("7", size-1) + "e-9")} },
		"a huge exponent":    func(size int) []any { return []any{json.Number("1e" + strings.Repeat("7", size-1))} },
		"a big.Int":          func(size int) []any { return []any{new(big.Int).Neg(power(10, size-1))} },
		"a big.Rat":          func(size int) []any { return []any{new(big.Rat).SetFrac(big.NewInt(1), power(10, size-2))} },
		"a big.Float": func(size int) []any {
			return []any{new(big.Float).SetInt(new(big.Int).Sub(power(16, size), big.NewInt(1)))}
		},
	} {
		if _, err := Encode(partsOf(MaxText)); err != nil {
			t.Errorf("%s at the limit: %v", name, err)
		}
		for _, size := range []int{MaxText + 1, 50 * MaxText} {
			if _, err := Encode(partsOf(size)); !errors.Is(err, errTooLong) {
				t.Errorf("%s of %d: %v", name, size, err)
			}
		}
	}
	if _, err := Encode(make([]any, MaxParts+1)); !errors.Is(err, errTooManyParts) {
		t.Errorf("too many parts give %v", err)
	}
}

func TestTheLongestKeyFitsAPlace(t *testing.T) {
	// The ratio of two Fibonacci numbers has the most terms for its digits.
	low, high := big.NewInt(1), big.NewInt(1)
	for limit := power(10, MaxText/2-1); high.Cmp(limit) < 0; {
		low, high = high, low.Add(low, high)
	}
	times := slices.Repeat([]any{time.Unix(math.MaxInt64/2, 1e9-1)}, MaxParts-1)
	for _, parts := range [][]any{
		append(slices.Clone(times), new(big.Rat).SetFrac(high, low)),
		append(slices.Clone(times), make([]byte, MaxText)),
		slices.Repeat([]any{json.Number("1e-1000000000000000000")}, MaxParts),
		append(slices.Repeat([]any{netip.MustParsePrefix("1.2.3.4/24")}, MaxText/8), times[:MaxParts-MaxText/8]...),
	} {
		if size := len(AppendPlace(nil, mustEncode(t, parts...), math.MaxInt)); size > MaxPlaceSize {
			t.Errorf("the place has %d bytes; MaxPlaceSize is %d", size, MaxPlaceSize)
		}
	}
}

func TestAPlainKeyIsOneAllocation(t *testing.T) {
	parts := []any{Descending{time.Now()}, "title", 1 << 40, sql.NullInt64{Int64: 7, Valid: true}, json.Number("19.99")}
	if allocations := testing.AllocsPerRun(10, func() { _, _ = Encode(parts) }); allocations > 1 {
		t.Errorf("%v allocations", allocations)
	}
}
