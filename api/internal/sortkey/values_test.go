package sortkey

import (
	"cmp"
	"database/sql"
	"encoding/hex"
	"encoding/json"
	"math"
	"math/big"
	"net"
	"net/netip"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"google.golang.org/protobuf/types/known/wrapperspb"
	"pgregory.net/rapid"
)

// twoOf is pairsOf for types that have a null of their own.
func twoOf[V any](values *rapid.Generator[V], compare func(V, V) int) *rapid.Generator[pair] {
	return rapid.Custom(func(t *rapid.T) pair {
		a, b := values.Draw(t, "a"), values.Draw(t, "b")
		if rapid.IntRange(0, 3).Draw(t, "form") == 0 {
			b = a
		}
		return pair{a, b, compare(a, b)}
	})
}

// nullsOf keeps a value in a null too, as a reused scan target does.
func nullsOf[V, Null any](values *rapid.Generator[V], compare func(V, V) int, wrap func(V, bool) Null) *rapid.Generator[pair] {
	return rapid.Custom(func(t *rapid.T) pair {
		p := twoOf(values, compare).Draw(t, "values")
		hasA, hasB := rapid.IntRange(0, 3).Draw(t, "a") > 0, rapid.IntRange(0, 3).Draw(t, "b") > 0
		switch {
		case hasA && hasB:
		case hasA:
			p.order = 1
		case hasB:
			p.order = -1
		default:
			p.order = 0
		}
		return pair{wrap(p.a.(V), hasA), wrap(p.b.(V), hasB), p.order}
	})
}

func bigInts() *rapid.Generator[*big.Int] {
	return rapid.Custom(func(t *rapid.T) *big.Int {
		n := big.NewInt(rapid.Int64Range(-3, 3).Draw(t, "high"))
		n.Lsh(n, rapid.SampledFrom([]uint{0, 8, 62, 63, 64, 65, 72, 2048}).Draw(t, "shift"))
		return n.Add(n, big.NewInt(rapid.Int64().Draw(t, "low")))
	})
}

func addrs() *rapid.Generator[netip.Addr] {
	return rapid.Custom(func(t *rapid.T) netip.Addr {
		four := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 9, 255}), 4, 4).Draw(t, "bytes")
		start := rapid.SampledFrom([][]byte{nil, {0xff}, {11: 0}, {10: 0xff, 11: 0xff}, {0xfe, 11: 1}}).Draw(t, "start")
		addr, _ := netip.AddrFromSlice(append(start[:len(start):len(start)], four...))
		return addr.WithZone(rapid.SampledFrom([]string{"", "", "eth0", "eth"}).Draw(t, "zone"))
	})
}

func TestTypesSortByTheirOwnComparison(t *testing.T) {
	numbers := rapid.OneOf(
		rapid.StringMatching(`-?(0|[1-9][0-9]{0,24})(\.[0-9]{1,24})?([eE][+-]?[0-9]{1,3})?`),
		rapid.StringMatching(`[+-]?[019]{1,3}(\.[019]{0,3})?(e-?[0-3])?`))
	exactly := func(n json.Number) *big.Rat { r, _ := new(big.Rat).SetString(string(n)); return r }
	fractions := rapid.Custom(func(t *rapid.T) *big.Rat {
		terms := rapid.OneOf(bigInts(), rapid.Map(rapid.Int64Range(-13, 13), big.NewInt))
		return new(big.Rat).SetFrac(terms.Draw(t, "above"), terms.Filter(func(n *big.Int) bool { return n.Sign() != 0 }).Draw(t, "below"))
	})
	floats := rapid.OneOf(rapid.Map(rapid.SampledFrom([]float64{math.Inf(1), math.Inf(-1), 0, math.Copysign(0, -1)}), big.NewFloat),
		rapid.Custom(func(t *rapid.T) *big.Float {
			f := new(big.Float).SetPrec(uint(rapid.IntRange(1, 200).Draw(t, "precision"))).SetRat(fractions.Draw(t, "value"))
			return f.SetMantExp(f, rapid.SampledFrom([]int{0, 0, 1, -1e9, 1e9}).Draw(t, "scale"))
		}))
	addrOf := func(ip net.IP) netip.Addr { addr, _ := netip.AddrFromSlice(ip); return addr.Unmap() }
	times := rapid.Custom(func(t *rapid.T) time.Time {
		return time.Unix(rapid.Int64Range(-6e10, 25e10).Draw(t, "seconds"), rapid.Int64Range(0, 1e9-1).Draw(t, "nanos"))
	})
	durations := rapid.Custom(func(t *rapid.T) *durationpb.Duration {
		sign := rapid.SampledFrom([]int32{1, -1}).Draw(t, "sign")
		return &durationpb.Duration{Seconds: int64(sign) * rapid.Int64Range(0, 315e9).Draw(t, "seconds"), Nanos: sign * rapid.Int32Range(0, 1e9-1).Draw(t, "nanos")}
	})

	for name, part := range map[string]*rapid.Generator[pair]{
		"json.Number": pairsOf(rapid.Map(numbers, func(s string) json.Number { return json.Number(s) }),
			func(a, b json.Number) int { return exactly(a).Cmp(exactly(b)) }),
		"big.Int":   pairsOf(bigInts(), (*big.Int).Cmp),
		"big.Rat":   pairsOf(fractions, (*big.Rat).Cmp),
		"big.Float": pairsOf(floats, (*big.Float).Cmp),
		"net.IP": twoOf(rapid.Map(addrs(), func(a netip.Addr) net.IP { return a.AsSlice() }),
			func(a, b net.IP) int { return addrOf(a).Compare(addrOf(b)) }),
		"netip.Addr": twoOf(addrs(), netip.Addr.Compare),
		"netip.AddrPort": pairsOf(rapid.Custom(func(t *rapid.T) netip.AddrPort {
			return netip.AddrPortFrom(addrs().Draw(t, "addr"), rapid.Uint16().Draw(t, "port"))
		}), netip.AddrPort.Compare),
		"netip.Prefix": pairsOf(rapid.Custom(func(t *rapid.T) netip.Prefix {
			return netip.PrefixFrom(addrs().Draw(t, "addr"), rapid.IntRange(-1, 128).Draw(t, "bits"))
		}), netip.Prefix.Compare),
		"timestamppb": pairsOf(rapid.Map(times, timestamppb.New), func(a, b *timestamppb.Timestamp) int { return a.AsTime().Compare(b.AsTime()) }),
		"durationpb": pairsOf(durations, func(a, b *durationpb.Duration) int {
			return cmp.Or(cmp.Compare(a.Seconds, b.Seconds), cmp.Compare(a.Nanos, b.Nanos))
		}),
		"sql.Null": rapid.OneOf(
			nullsOf(rapid.Int64(), cmp.Compare, func(v int64, ok bool) any { return sql.NullInt64{Int64: v, Valid: ok} }),
			nullsOf(rapid.Float64(), cmp.Compare, func(v float64, ok bool) any { return &sql.NullFloat64{Float64: v, Valid: ok} }),
			nullsOf(rapid.String(), cmp.Compare, func(v string, ok bool) any { return sql.NullString{String: v, Valid: ok} }),
			nullsOf(times, time.Time.Compare, func(v time.Time, ok bool) any { return sql.NullTime{Time: v, Valid: ok} }),
			nullsOf(bigInts(), (*big.Int).Cmp, func(v *big.Int, ok bool) any { return sql.Null[*big.Int]{V: v, Valid: ok} }),
			nullsOf(rapid.Uint64(), cmp.Compare, func(v uint64, ok bool) any { return sql.Null[any]{V: v, Valid: ok} })),
	} {
		t.Run(name, func(t *testing.T) { checkOrder(t, part) })
	}
}

func TestNumbersBeyondAnyFloatKeepTheirOrder(t *testing.T) {
	previous := ""
	for _, n := range []json.Number{
		"", "NaN", "-Infinity", "-1e99999999999999999999", "-1e400", "-1e-99999999999999999999", "0e99999999999999999999",
		"1e-99999999999999999999", "1e-400", "9007199254740992", "9007199254740993",
		"1e2305843009213693951", "0.2e2305843009213693952", "30e2305843009213693950", "1e99999999999999999999", "+Inf",
	} {
		key := mustEncode(t, n)
		if key <= previous {
			t.Errorf("%q is out of order", n)
		}
		previous = key
	}
}

func TestAWrappedValueHasTheKeyOfTheValue(t *testing.T) {
	type (
		amount   big.Int
		stamped  struct{ time.Time }
		optional struct{ sql.NullInt32 }
	)
	noon := time.Date(2024, 5, 1, 12, 0, 0, 5, time.UTC)
	for _, same := range [][]any{
		{7, big.NewInt(7), *big.NewInt(7), (*amount)(big.NewInt(7)), durationpb.New(7), wrapperspb.UInt32(7),
			sql.NullByte{Byte: 7, Valid: true}, sql.NullInt16{Int16: 7, Valid: true}, optional{sql.NullInt32{Int32: 7, Valid: true}}},
		{noon, timestamppb.New(noon), stamped{noon}, sql.Null[date]{V: date(noon), Valid: true}},
		{true, sql.NullBool{Bool: true, Valid: true}, wrapperspb.Bool(true)},
		{json.Number("1.5"), json.Number("15e-1"), json.Number("0.150E+1"), sql.Null[json.Number]{V: "1.50", Valid: true}},
		{netip.MustParseAddr("10.0.0.1"), net.IP{10, 0, 0, 1}, net.ParseIP("10.0.0.1")},
		{nil, json.Number(""), net.IP(nil), netip.Addr{}, (*big.Rat)(nil), (*timestamppb.Timestamp)(nil), (*durationpb.Duration)(nil),
			(*wrapperspb.StringValue)(nil), (*sql.NullTime)(nil), optional{}, sql.Null[any]{}, sql.Null[json.Number]{V: "junk"}},
	} {
		for _, part := range same[1:] {
			if mustEncode(t, part) != mustEncode(t, same[0]) {
				t.Errorf("%T differs from %T", part, same[0])
			}
		}
	}
}

// Cursors in clients' hands hold these bytes.
func TestTheEncodingOfNumbersAndAddressesIsFixed(t *testing.T) {
	key := mustEncode(t, json.Number("-12.5"), power(2, 64), big.NewFloat(100), big.NewRat(7, 3), netip.MustParseAddrPort("1.2.3.4:80"))
	const want = "3303defdcecdcaff" + "292109010000000000000000" + "34052107633800" + "352102defc2a" + "362104010203043200" + "2150"
	if got := hex.EncodeToString([]byte(key)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
