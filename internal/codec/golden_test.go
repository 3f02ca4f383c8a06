package codec

import (
	"encoding/hex"
	"math"
	"math/big"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/internal/payload"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func valueOf[V any](value V) string { return string(must(must(NewValues[V]()).Marshal(value))) }

// These bytes are in users' stores. A change of them needs a new formatVersion.
func TestGoldenBytes(t *testing.T) {
	type arg struct {
		Long int
		z    bool
		B    []byte
	}
	negativeZero, instant := math.Copysign(0, -1), time.Unix(1e9, 5)
	for i, test := range [][2]string{
		{keyOf(t, arg{-500, true, []byte{1}}), "a3" + "61424101" + "617af5" + "644c6f6e673901f3"},
		{keyOf(t, []string{"a", "\xff"}), "82" + "6161" + "41ff"},
		{keyOf(t, map[int][]int{-1: nil, 24: {}}), "a2" + "181880" + "20f6"},
		{keyOf(t, map[*int]int{new(1): 3, new(1): 2}), "82" + "820102" + "820103"},
		{keyOf(t, []float64{negativeZero, math.NaN(), 1e5, 0.1}), "84" + "f90000" + "f97e00" + "fa47c35000" + "fb3fb999999999999a"},
		{keyOf(t, 1+2i), "82" + "f93c00" + "f94000"},
		{keyOf(t, new((*int)(nil))), "d95652" + "f6"},
		{keyOf(t, []any{1, time.May}), "82" + "01" + "d81b82" + "6a74696d652e4d6f6e7468" + "05"},
		{keyOf(t, byValue{ID: 7}), "d827" + "07"},
		{keyOf(t, new(big.Int).Lsh(big.NewInt(1), 64)), "c2" + "49010000000000000000"},
		{keyOf(t, netip.IPv6Loopback()), "633a3a31"},
		{keyOf(t, instant.UTC()), "d903e9a2" + "011a3b9aca00" + "2805"},
		{keyOf(t, instant.In(time.FixedZone("", 60))), "d903e9a4" + "011a3b9aca00" + "2805" + "647a6f6e6560" + "666f6666736574183c"},
		{valueOf(instant.In(zone("Asia/Tokyo"))), "d903e9a5" + "011a3b9aca00" + "2805" + "6461626272634a5354" +
			"647a6f6e656a417369612f546f6b796f" + "666f6666736574197e90"},
		{keyOf(t, wrapperspb.Bool(true)), "a2" + "654074797065" + "7819" + hex.EncodeToString([]byte("google.protobuf.BoolValue")) + "6576616c7565f5"},
		{valueOf([]float64{negativeZero, math.NaN()}), "82" + "f98000" + "fb7ff8000000000001"},
		{valueOf([]word{{}, {"a"}}), "82" + "f6" + "6161"},
	} {
		if got := hex.EncodeToString([]byte(test[0])); got != test[1] {
			t.Errorf("case %d is %s, want %s", i, got, test[1])
		}
	}
}

func TestGoldenBytesBeyondTheNarrowRules(t *testing.T) {
	type response struct {
		Code int
		raw  string
	}
	for i, test := range [][2]string{
		{valueOf(response{raw: "a"}), "a1" + "637261776161"},
		{valueOf(levelHigh), "66" + hex.EncodeToString([]byte(`"high"`))},
		{valueOf[any](time.May), "d81b82782274696d652e4d6f6e74680a646967657374203366326536343665306531313038663005"},
		{string(must(NewValues[receipt]()).Outline().Digest()), "ac935d4a84c8a5dc"},
		{string(JoinNote([]byte("n"), []byte("v"))), "ff01" + "6e" + "76"},
	} {
		if got := hex.EncodeToString([]byte(test[0])); got != test[1] {
			t.Errorf("case %d is %s, want %s", i, got, test[1])
		}
	}
	const packed = "d95654582b01010000100ea2f28cf528b52ffd600e0fbd000078a2624944616164546578747910007801540f022ffc27"
	if text := strings.Repeat("x", payload.PackedKeySize); must(must(NewKeys[prompt]()).Decode(unhex(packed))) != (prompt{"a", text}) {
		t.Error("packed arguments decode to others")
	}
}

func TestGoldenSignatures(t *testing.T) {
	if got := signatureOf[sample](); got != "aa9a49eb0bbc13a3" {
		t.Errorf("a value's signature is %s", got)
	}
	if got := must(NewKeys[map[byValue]*link]()).Signature(); got != "ed83cfabb09a4296" {
		t.Errorf("a key's signature is %s", got)
	}
}
