package codec

import (
	"math"
	"math/big"
	"reflect"
	"strings"
	"testing"
	"time"
)

func TestOperatorsJSONBecomesAValue(t *testing.T) {
	got, err := must(NewValues[receipt]()).Unmarshal(must(FromJSON([]byte(`{
		"Rate": 3, "Raw": "text", "Hash": {"$base64": "/wA="}, "At": "2024-01-02T03:04:05.000000006+05:30",
		"ByYear": {"2024": true}, "Word": "w", "Extra": [2147483647, 1.0, 18446744073709551617, {"a": null}]
	}`))))
	huge, _ := new(big.Int).SetString("18446744073709551617", 10)
	want := receipt{
		Rate: 3, Raw: []byte("text"), Hash: [2]byte{255, 0}, At: time.Date(2024, 1, 2, 3, 4, 5, 6, time.FixedZone("", 19800)),
		ByYear: map[int]bool{2024: true}, Word: word{"w"}, Extra: []any{2147483647, 1.0, huge, map[string]any{"a": nil}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	if n := must(must(NewValues[int64]()).Unmarshal(must(FromJSON([]byte("9007199254740993"))))); n != 1<<53+1 {
		t.Errorf("got %d", n)
	}
}

func TestBadJSONIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		``: "end of JSON", `{"a":`: "end of JSON", `1 2`: "after top-level", "\"\xff\"": "UTF-8", `1e999`: "range",
		`{"a":1,"a":2}`: "two members", `{"$base64":"!"}`: "base64", `{"$base64":1}`: "base64",
		strings.Repeat("9", maxDigits+1): "digits", strings.Repeat("[", MaxDepth+1): "depth",
	} {
		wantInvalid(t, errOf(FromJSON([]byte(text))), want)
	}
}

func TestKeysAreShownReadably(t *testing.T) {
	for want, key := range map[string]string{
		`{"N":0,"Next":null}`:                   keyOf(t, chain(1)),
		`[1.0,1e+21,"NaN","-Inf"]`:              keyOf(t, []float64{1, 1e21, math.NaN(), math.Inf(-1)}),
		`-18446744073709551616`:                 keyOf(t, new(big.Int).Lsh(big.NewInt(-1), 64)),
		`["a b",{"$base64":"AAE="}]`:            keyOf(t, [][]byte{[]byte("a b"), {0, 1}}),
		`"é\n\"\u001b\u009b\u202e\udb40\udc01"`: keyOf(t, "é\n\"\x1b\u009b\u202e\U000e0001"),
		`"2001-09-09T10:46:40.000000001+09:00"`: keyOf(t, time.Unix(1e9, 1).In(zone("Asia/Tokyo"))),
		`"1970-01-01T00:00:00Z"`:                keyOf(t, time.Unix(0, 0).In(time.FixedZone("", 61))),
		`[1,{"$type":"int64","$value":1}]`:      keyOf(t, []any{1, int64(1)}),
		`{"$cacheKey":7}`:                       keyOf(t, byValue{ID: 7}),
		`{"{\"V\":1}":true}`:                    keyOf(t, map[box[int]]bool{{1}: true}),
		`[[1,"a"],[1,"b"]]`:                     keyOf(t, map[*int]string{new(1): "b", new(1): "a"}),
	} {
		if got := must(ToJSON([]byte(key))); string(got) != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	wantError(t, errOf(ToJSON([]byte(`{"json":1}`))), "well-formed")
	wantError(t, errOf(ToJSON(unhex("d82000"))), "tagged")
}
