package types

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/apd/v3"
	"github.com/holiman/uint256"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/quagmt/udecimal"
	"github.com/shopspring/decimal"

	"github.com/keyactor/keyactor/api"
)

// anyDecimal often gives one value in several forms, and values that differ only beyond a float's digits.
func anyDecimal(random *rand.Rand) decimal.Decimal {
	coefficient := new(big.Int).Exp(big.NewInt(10), big.NewInt(pick[int64](random, 0, 1, 2, 18, 19, 40)), nil)
	coefficient.Mul(coefficient, big.NewInt(random.Int64N(25)-12))
	coefficient.Add(coefficient, big.NewInt(pick[int64](random, 0, 0, 1, -1)))
	return decimal.NewFromBigInt(coefficient, pick[int32](random, -19, -18, -2, -1, 0, 1, 30))
}

func TestDecimalsSortByTheirOwnComparison(t *testing.T) {
	checkOrder(t, "shopspring", func(random *rand.Rand) decimal.Decimal {
		return pick(random, anyDecimal(random), anyDecimal(random), anyDecimal(random), decimal.Decimal{})
	}, decimal.Decimal.Cmp)

	checkOrder(t, "shopspring, nullable", func(random *rand.Rand) decimal.NullDecimal {
		return decimal.NullDecimal{Decimal: anyDecimal(random), Valid: mostly(random)}
	}, ranked(func(d decimal.NullDecimal) int { return nullRank(d.Valid) }, func(a, b decimal.NullDecimal) int { return a.Decimal.Cmp(b.Decimal) }))

	checkOrder(t, "apd", func(random *rand.Rand) *apd.Decimal {
		text := anyDecimal(random).String()
		if !mostly(random) {
			text = pick(random, "NaN", "sNaN", "-NaN", "Infinity", "-Infinity", "-0", "1E-9000", "-1E+9000")
		}
		d, _, _ := apd.NewFromString(text)
		return d
	}, ranked(func(d *apd.Decimal) int {
		return map[apd.Form]int{apd.NaN: rankNaN, apd.NaNSignaling: rankNaN}[d.Form]
	}, (*apd.Decimal).Cmp))

	checkOrder(t, "udecimal", func(random *rand.Rand) udecimal.Decimal { return udecimal.MustParse(anyDecimal(random).String()) }, udecimal.Decimal.Cmp)

	checkOrder(t, "pgtype.Numeric", func(random *rand.Rand) pgtype.Numeric {
		d := anyDecimal(random)
		return pgtype.Numeric{Int: d.Coefficient(), Exp: d.Exponent(), NaN: !mostly(random), InfinityModifier: anyInfinity(random), Valid: mostly(random)}
	}, ranked(func(n pgtype.Numeric) int {
		if n.Valid && n.NaN {
			return rankNaN
		}
		return infinityRank(n.Valid, n.InfinityModifier)
	}, func(a, b pgtype.Numeric) int {
		return decimal.NewFromBigInt(a.Int, a.Exp).Cmp(decimal.NewFromBigInt(b.Int, b.Exp))
	}))

	checkOrder(t, "uint256", func(random *rand.Rand) *uint256.Int {
		return &uint256.Int{random.Uint64(), random.Uint64N(2), 0, pick[uint64](random, 0, 0, math.MaxUint64)}
	}, (*uint256.Int).Cmp)
}

func TestADecimalsExponentIsNeverWrittenOut(t *testing.T) {
	values := []decimal.Decimal{decimal.New(1, math.MaxInt32), decimal.New(1, math.MinInt32), decimal.New(-1, math.MaxInt32)}
	got := must(walk(t, 3, func(row int) api.SortKey { return api.SortBy(values[row]) }))
	if !slices.Equal(got, []int{2, 1, 0}) {
		t.Errorf("got %v", got)
	}
}

func TestADecimalMayHave4096Digits(t *testing.T) {
	for digits, fits := range map[int]bool{4096: true, 4097: false} {
		d := decimal.RequireFromString("-0." + strings.Repeat("7", digits))
		if _, err := walk(t, 1, func(int) api.SortKey { return api.SortBy(d) }); (err == nil) != fits {
			t.Errorf("%d digits give %v", digits, err)
		}
	}
}
