package codec

import (
	"bytes"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"
)

type receipt struct {
	ID     string
	Count  int8
	Size   uint
	Rate   float32
	Raw    []byte
	Pair   [2]int
	Hash   [2]byte
	At     time.Time
	ByYear map[int]bool
	Word   word
	Extra  any
}

func TestMismatchesAreErrorsWithZeroValues(t *testing.T) {
	values := must(NewValues[receipt]())
	for member, want := range map[string]string{
		`"Nope":1`:                       `no field "Nope"`,
		`"Count":128`:                    "at Count: the integer is out of the range of int8",
		`"Count":-129`:                   "range",
		`"Size":-1`:                      "range",
		`"Size":18446744073709551616`:    "more than 64 bits",
		`"Count":1.5`:                    "floating-point",
		`"Count":null`:                   "found null",
		`"Count":"hunter2"`:              "found text",
		`"Rate":1e300`:                   "range",
		`"Rate":"1"`:                     "found text",
		`"Pair":[1]`:                     "1 elements in place of 2",
		`"Hash":"abc"`:                   "3 bytes in place of 2",
		`"At":"hunter2"`:                 "RFC 3339",
		`"ByYear":{"hunter2":true}`:      "at ByYear[key]",
		`"ByYear":{"1":true," 1":false}`: "twice",
		`"Word":"hunter2"`:               "panicked",

		`"Extra":{"$type":"main.T","$value":1}`:              "unknown",
		`"Extra":{"$type":"map[any]any","$value":[[[1],2]]}`: "cannot hold",
	} {
		got, err := values.Unmarshal(must(FromJSON([]byte(`{"ID":"first",` + member + `}`))))
		if wantError(t, err, want); !reflect.ValueOf(got).IsZero() {
			t.Errorf("%s gave a part of a value: %v", member, got)
		}
	}
}

func TestDamagedDataIsAnError(t *testing.T) {
	values := must(NewValues[receipt]())
	data := must(values.Marshal(receipt{ID: "a", Extra: []any{1}}))
	for i := range data {
		wantError(t, errOf(values.Unmarshal(data[:i])), "well-formed")
	}
	wantError(t, errOf(values.Unmarshal(append(data, 0))), "well-formed")
	wantError(t, errOf(values.Unmarshal([]byte("\xa2\x62ID\x60\x62ID\x60"))), "twice")
	wantError(t, errOf(values.Unmarshal([]byte("\xa1\x62ID\x61\xff"))), "UTF-8")
	for _, depth := range []int{MaxDepth + 1, 100 * MaxDepth} {
		wantError(t, errOf(must(NewValues[any]()).Unmarshal(append(bytes.Repeat([]byte{0x81}, depth), 0))), "level")
	}
}

func TestHostileLengthsAllocateLittle(t *testing.T) {
	values := must(NewValues[[]box[[1 << 20]byte]]())
	many := func(item byte) []byte {
		return slices.Concat(appendHead(nil, majorArray, 100_000), bytes.Repeat([]byte{item}, 100_000))
	}
	for _, test := range []struct {
		data  []byte
		limit uint64
	}{
		{unhex("9b7fffffffffffffff"), 1 << 20},
		{unhex("9a03ffffff"), 1 << 20},
		{many(0), 2 << 20},
		{many(majorMap), 512 << 20}, // of the 100 GB that it asks for
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		wantError(t, errOf(values.Unmarshal(test.data)))
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > test.limit {
			t.Errorf("%.10x allocated %d bytes", test.data, used)
		}
	}
}
