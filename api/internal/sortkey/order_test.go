package sortkey

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"
)

type (
	level int16
	title string
	blob  []byte
	date  time.Time
	uuid  [4]byte
	flag  bool
	loop  *loop
)

// pair is one part of two keys, with the order that a plain comparison gives.
type pair struct {
	a, b  any
	order int
}

// pairsOf draws two values, often equal so that later parts decide, and often
// behind pointers.
func pairsOf[V any](values *rapid.Generator[V], compare func(V, V) int) *rapid.Generator[pair] {
	return rapid.Custom(func(t *rapid.T) pair {
		a, b := values.Draw(t, "a"), values.Draw(t, "b")
		switch rapid.IntRange(0, 7).Draw(t, "form") {
		case 0, 1:
			b = a
		case 2:
			return pair{&a, &b, compare(a, b)}
		case 3:
			return pair{(*V)(nil), &b, -1}
		case 4:
			return pair{(*V)(nil), (*V)(nil), 0}
		}
		return pair{a, b, compare(a, b)}
	})
}

func anyPair() *rapid.Generator[pair] {
	awkward := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 2, 'a', 0xfe, 0xff}), 0, 4)
	floats := rapid.OneOf(rapid.Float64(),
		rapid.SampledFrom([]float64{math.NaN(), -math.NaN(), math.Inf(1), math.Inf(-1), 0, math.Copysign(0, -1)}))
	times := rapid.Custom(func(t *rapid.T) time.Time {
		instant := time.Unix(rapid.Int64Range(-1<<40, 1<<40).Draw(t, "seconds"), rapid.Int64Range(0, 1e9-1).Draw(t, "nanos"))
		return instant.In(time.FixedZone("", 3600*rapid.IntRange(-12, 12).Draw(t, "zone")))
	})
	return rapid.OneOf(
		pairsOf(rapid.Int64(), cmp.Compare),
		pairsOf(rapid.Int8(), cmp.Compare),
		pairsOf(rapid.Uint64(), cmp.Compare),
		pairsOf(rapid.Map(rapid.Int16(), func(n int16) level { return level(n) }), cmp.Compare),
		pairsOf(floats, cmp.Compare),
		pairsOf(rapid.Float32(), cmp.Compare),
		pairsOf(rapid.String(), cmp.Compare),
		pairsOf(rapid.Map(awkward, func(b []byte) title { return title(b) }), cmp.Compare),
		pairsOf(awkward, bytes.Compare),
		pairsOf(rapid.Map(awkward, func(b []byte) (id uuid) { copy(id[:], b); return id }),
			func(a, b uuid) int { return bytes.Compare(a[:], b[:]) }),
		pairsOf(rapid.Bool(), func(a, b bool) int { return cmp.Compare(map[bool]int{true: 1}[a], map[bool]int{true: 1}[b]) }),
		pairsOf(times, time.Time.Compare),
		pairsOf(rapid.Map(times, func(t time.Time) date { return date(t) }),
			func(a, b date) int { return time.Time(a).Compare(time.Time(b)) }),
	)
}

func mustEncode(t rapid.TB, parts ...any) string {
	t.Helper()
	key, err := Encode(parts)
	if err != nil {
		t.Fatal(err)
	}
	return key.Bytes
}

func TestPlacesCompareAsTheirPartsDo(t *testing.T) { checkOrder(t, anyPair()) }

func checkOrder(t *testing.T, part *rapid.Generator[pair]) {
	pairs := rapid.SliceOfN(part, 1, 4)
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			var a, b []any
			want := 0
			for _, p := range pairs.Draw(t, "parts") {
				if rapid.Bool().Draw(t, "descending") {
					p = pair{Descending{p.a}, Descending{p.b}, -p.order}
				}
				a, b, want = append(a, p.a), append(b, p.b), cmp.Or(want, p.order)
			}
			if rapid.Bool().Draw(t, "longer") {
				b, want = append(b, Descending{part.Draw(t, "extra").b}), cmp.Or(want, -1)
			}
			m, n := rapid.IntRange(0, 70_000).Draw(t, "m"), rapid.IntRange(0, 70_000).Draw(t, "n")
			want = cmp.Or(want, cmp.Compare(m, n))
			placeA, placeB := string(AppendPlace(nil, mustEncode(t, a...), m)), string(AppendPlace(nil, mustEncode(t, b...), n))
			if got := cmp.Compare(placeA, placeB); got != want {
				t.Fatalf("%x against %x gives %d, want %d", placeA, placeB, got, want)
			}
			if placeA <= First || placeA >= Last {
				t.Fatalf("%x is not between First and Last", placeA)
			}
		}
	})
}

func TestTheSameValueInAnotherTypeIsTheSameKey(t *testing.T) {
	noon, seven := time.Date(2024, 5, 1, 12, 0, 0, 5, time.UTC), 7
	pointer := &seven
	for _, same := range [][]any{
		{7, int8(7), uint64(7), level(7), time.Duration(7), &pointer, Descending{Descending{7}}},
		{"abcd", title("abcd"), []byte("abcd"), blob("abcd"), uuid{'a', 'b', 'c', 'd'}},
		{noon, date(noon), &noon, noon.In(time.FixedZone("east", 7200))},
		{1.5, float32(1.5)},
		{true, flag(true)},
		{nil, (*string)(nil), (**date)(nil)},
	} {
		for _, part := range same[1:] {
			if mustEncode(t, part) != mustEncode(t, same[0]) {
				t.Errorf("%T differs from %T", part, same[0])
			}
		}
	}
}

// Cursors in clients' hands hold these bytes.
func TestTheEncodingIsFixed(t *testing.T) {
	key := mustEncode(t, nil, true, -300, 300, 1.0, time.Unix(256, 1), "a\x00", Descending{"b"})
	const want = "01" + "03" + "1dfed4" + "22012c" + "30bff0000000000000" + "312201002101" + "3261010100" + "cd9dff" + "002102"
	if got := hex.EncodeToString(AppendPlace(nil, key, 2)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
