package codec

import (
	"bytes"
	"encoding/json"
	"math/big"
	"reflect"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"
)

// plain holds what a general CBOR library encodes in the same way.
type plain struct {
	Signed   int64
	Unsigned uint64
	Text     string
	Bytes    []byte
	Hash     [3]byte
	Double   float64
	Single   float32
	Optional *int16
	Rows     [][2]bool
	ByName   map[string]int8
	ByNumber map[int32][]uint16
}

type sample struct {
	Plain    plain
	Binary   string
	At       time.Time
	Twice    **[]int
	Dynamic  any
	Children []sample
}

// dynamics draws from few values, so that near misses are common.
func dynamics(depth int) *rapid.Generator[any] {
	leaves := rapid.SampledFrom([]any{
		nil, false, 0, 1, int64(1), uint8(1), 1.0, float32(1), "", "1", "\xff", []byte(nil), []byte{}, []byte("\xff"),
		[]any(nil), map[string]any(nil), []string{}, time.Time{}, time.Duration(1), big.NewInt(1),
	})
	if depth == 0 {
		return leaves
	}
	inner := dynamics(depth - 1)
	return rapid.OneOf(leaves, rapid.SliceOfN(inner, 0, 2).AsAny(),
		rapid.MapOfN(rapid.SampledFrom([]string{"", "a", "1"}), inner, 0, 2).AsAny())
}

func samples(depth int) *rapid.Generator[sample] {
	return rapid.Custom(func(t *rapid.T) sample {
		s := sample{
			Plain:   rapid.Make[plain]().Draw(t, "plain"),
			Binary:  string(rapid.SliceOf(rapid.Byte()).Draw(t, "binary")),
			At:      time.Unix(rapid.Int64Range(-6e10, 2e11).Draw(t, "seconds"), rapid.Int64Range(0, 1e9-1).Draw(t, "nanoseconds")).UTC(),
			Twice:   rapid.SampledFrom([]**[]int{nil, new(new([]int{}))}).Draw(t, "twice"),
			Dynamic: dynamics(3).Draw(t, "dynamic"),
		}
		if depth > 0 {
			s.Children = rapid.SliceOfN(samples(depth-1), 0, 2).Draw(t, "children")
		}
		return s
	})
}

func TestBytesMatchAnotherDeterministicEncoder(t *testing.T) {
	peer := must(cbor.CoreDetEncOptions().EncMode())
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.Make[plain]().Draw(t, "value")
		if got, want := valueOf(value), must(peer.Marshal(value)); got != string(want) {
			t.Fatalf("got %x, want %x", got, want)
		}
	})
}

func TestSamplesComeBackByEachRoute(t *testing.T) {
	keys, values := must(NewKeys[sample]()), must(NewValues[sample]())
	rapid.Check(t, func(t *rapid.T) {
		want := samples(1).Draw(t, "sample")
		shown := must(ToJSON(must(values.Marshal(want))))
		for route, got := range map[string]sample{
			"value": restored(t, want),
			"key":   must(keys.Decode(must(keys.Append(nil, want)))),
			"JSON":  must(values.Unmarshal(must(FromJSON(shown)))),
		} {
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("as %s it came back as %#v", route, got)
			}
		}
	})
}

func TestKeysAreEqualJustWhenArgumentsAre(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		args := rapid.SliceOfN(dynamics(2), 20, 20).Draw(t, "args")
		keys := make([]string, len(args))
		for i, arg := range args {
			keys[i] = keyOf(t, arg)
			for j := range i {
				if (keys[i] == keys[j]) != reflect.DeepEqual(arg, args[j]) {
					t.Fatalf("%#v has the key %x, and %#v has %x", arg, keys[i], args[j], keys[j])
				}
			}
		}
	})
}

// settles checks that whatever decodes has a key that decodes to the same key.
func settles[A any](t *testing.T, keys *Keys[A], data []byte) {
	arg, err := keys.Decode(data)
	if err != nil {
		return
	}
	key, err := keys.Append(nil, arg)
	if err != nil {
		return
	}
	if again := must(keys.Append(nil, must(keys.Decode(key)))); !bytes.Equal(again, key) {
		t.Errorf("%x became %x", key, again)
	}
}

func FuzzDecoders(f *testing.F) {
	for seed := range 4 {
		f.Add([]byte(valueOf(samples(1).Example(seed))))
		f.Add([]byte(valueOf(dynamics(3).Example(seed))))
	}
	f.Add([]byte(valueOf[any](map[any]any{1: time.Unix(1e9, 0).In(zone("Asia/Tokyo")), 2i: time.Unix(0, 0)})))
	f.Add([]byte(valueOf(receipt{ByYear: map[int]bool{1: true}, Word: word{"w"}})))
	f.Add([]byte(keyOf(f, sampleMessages()[0].(*structpb.Struct))))
	whole, dynamic, message := must(NewKeys[sample]()), must(NewKeys[any]()), must(NewKeys[*structpb.Struct]())
	values := must(NewValues[receipt]())
	f.Fuzz(func(t *testing.T, data []byte) {
		settles(t, whole, data)
		settles(t, dynamic, data)
		settles(t, message, data)
		if value, err := values.Unmarshal(data); err != nil && !reflect.ValueOf(value).IsZero() {
			t.Errorf("a part of a value came with %v", err)
		}
		if shown, err := ToJSON(data); err == nil && len(data) < MaxDepth && !json.Valid(shown) {
			t.Errorf("not JSON: %s", shown)
		}
	})
}

func FuzzFromJSON(f *testing.F) {
	f.Add(must(ToJSON([]byte(valueOf(samples(0).Example(1))))))
	f.Add([]byte(`[{"$type":"map[any]any","$value":{"1":-0.0}},{"$base64":"AA=="},1e3,-18446744073709551617]`))
	whole, dynamic := must(NewKeys[sample]()), must(NewKeys[any]())
	f.Fuzz(func(t *testing.T, text []byte) {
		if data, err := FromJSON(text); err == nil {
			must(newDecoder(data))
			settles(t, whole, data)
			settles(t, dynamic, data)
		}
	})
}
