package codec

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"net/netip"
	"net/url"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"
	"unique"

	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/keyactor/keyactor/store"
)

func restored[V any](t tester, value V) V {
	t.Helper()
	data, err := must(NewValues[V]()).Marshal(value)
	if err != nil {
		t.Fatalf("%v", err)
	}
	back, err := must(NewValues[V]()).Unmarshal(data)
	if err != nil {
		t.Fatalf("%v", err)
	}
	clear(data) // the result must not point into it
	return back
}

func wantRestored[V any](t *testing.T, values ...V) {
	t.Helper()
	for i, value := range values {
		if back := restored(t, value); !reflect.DeepEqual(back, value) {
			t.Errorf("value %d of type %T came back as %.200v", i, value, any(back))
		}
	}
}

// word has a Text pair that refuses secrets.
type word struct{ text string }

func (w word) MarshalText() ([]byte, error) {
	if w.text == secret {
		return nil, errors.New(secret)
	}
	return []byte(w.text), nil
}

func (w *word) UnmarshalText(text []byte) error {
	if w.text = string(text); w.text == secret {
		panic(secret)
	}
	return nil
}

func TestValuesComeBackEqual(t *testing.T) {
	wantRestored[int64](t, math.MinInt64, math.MaxInt64)
	wantRestored[uint64](t, math.MaxUint64)
	wantRestored(t, "", "\xff\x00", "é")
	wantRestored(t, nil, []byte{}, []byte("abc"))
	wantRestored(t, nil, []int{}, make([]int, 200_000))
	wantRestored(t, make([]struct{}, 5000))
	wantRestored(t, nil, map[[2]int]complex64{}, map[[2]int]complex64{{1, 2}: 1i, {}: 0.1})
	wantRestored(t, nil, new((**int)(nil)), new(new((*int)(nil))), new(new(new(0))))
	wantRestored(t, nil, big.NewInt(-1), new(big.Int).Lsh(big.NewInt(-3), 200), new(big.Int).Lsh(big.NewInt(-1), 64))
	wantRestored(t, big.NewRat(1, 3))
	wantRestored(t, netip.Prefix{}, netip.MustParsePrefix("10.0.0.0/8"))
	wantRestored(t, url.URL{Path: "a:b", User: url.UserPassword("u", "")})
	wantRestored(t, nil, &word{}, &word{"\xff"})
	wantRestored(t, byValue{1, 2})
	wantRestored[any](t, nil, 1, int64(1), uint8(1), 1.0, float32(1), "\xff", []byte{}, []any(nil), json.Number("1.0"),
		time.Second, time.Time{}, []string{"a"}, map[string]any{"a": []any{1, map[string]int{"b": 2}}}, map[any]any{1: 2})

	third := new(big.Float).SetPrec(200).SetRat(big.NewRat(1, 3))
	if back := restored(t, third); back.Cmp(third) != 0 || back.Prec() != 200 {
		t.Errorf("a third came back as %v", back)
	}
	if back := restored(t, map[*int]int{new(1): 1, new(1): 1}); len(back) != 2 {
		t.Errorf("two pointers came back as %v", back)
	}
}

func TestPromotedMarshalerHidesNoField(t *testing.T) {
	type stamped struct {
		time.Time
		word
		Note string
	}
	wantRestored(t, stamped{time.Unix(1, 2).UTC(), word{"a"}, "b"})
	type annotated struct {
		word
		note string
	}
	wantRestored(t, annotated{word{"a"}, "b"})
}

func TestFloatsKeepTheirBits(t *testing.T) {
	for _, f := range []float64{math.NaN(), -math.NaN(), math.Copysign(0, -1), math.Inf(-1), 5e-324, 0.1, 65504, 65505} {
		if back := restored(t, f); math.Float64bits(back) != math.Float64bits(f) {
			t.Errorf("%v came back as %v", f, back)
		}
		if back := restored(t, float32(f)); math.Float32bits(back) != math.Float32bits(float32(f)) {
			t.Errorf("float32 %v came back as %v", f, back)
		}
	}
}

func TestTimesKeepTheirZones(t *testing.T) {
	now := time.Now().Round(0)
	wantRestored(t, time.Time{}, now, now.UTC(), now.In(time.FixedZone("odd", -61)), now.In(time.FixedZone("", 0)),
		time.Date(-50_000, 1, 1, 0, 0, 0, 1, time.UTC), time.Unix(math.MaxInt64, 999_999_999).UTC())
	for _, name := range []string{"America/New_York", "Etc/GMT+5"} {
		want := now.In(zone(name))
		if back := restored(t, want); back.AddDate(0, 6, 0).String() != want.AddDate(0, 6, 0).String() {
			t.Errorf("%v came back as %v", want, back)
		}
		if back := restored(t, zone(name)); now.In(back).String() != want.String() {
			t.Errorf("%s came back as %v", name, back)
		}
	}
}

func TestUnknownZoneKeepsTheOffset(t *testing.T) {
	values, want := must(NewValues[time.Time]()), time.Unix(1e9, 0).In(zone("Asia/Tokyo"))
	for _, name := range []string{"Mars/Tokyo", "Asia/Dubai"} {
		data := strings.Replace(string(must(values.Marshal(want))), "Asia/Tokyo", name, 1)
		if back := must(values.Unmarshal([]byte(data))); back.String() != want.String() {
			t.Errorf("in %s, %v came back as %v", name, want, back)
		}
	}
}

func TestLossyTypesAreRefused(t *testing.T) {
	type guarded struct {
		sync.Mutex
		count int //nolint:unused // It is read by reflection.
	}
	wantInvalid(t, errOf(NewValues[struct{ Items []guarded }]()), "at Items[]:", "unexported", "sync.Mutex", "Codec")
	wantInvalid(t, errOf(NewValues[struct{ done func() }]()), "at done:")
	wantInvalid(t, errOf(NewValues[box[func()]]()), "at V:", "Codec")
	wantInvalid(t, errOf(NewValues[box[chan int]]()), "at V:")
	wantInvalid(t, errOf(NewValues[box[context.Context]]()), "at V:", "context")
	wantInvalid(t, errOf(NewValues[unique.Handle[int]]()), "own process")
	wantInvalid(t, errOf(NewValues[*os.File]()), "os.file")
	wantInvalid(t, errOf(NewValues[*dynamicpb.Message]()), "descriptor")
}

func TestLossyValuesAreRefused(t *testing.T) {
	values := must(NewValues[box[any]]())
	unlinked := reflect.Zero(reflect.ArrayOf(77, reflect.TypeFor[named]())).Interface()
	wantInvalid(t, errOf(values.Marshal(box[any]{[]any{unlinked}})), "at V[]:", "codec.named", "Codec")
	wantInvalid(t, errOf(values.Marshal(box[any]{fmt.Errorf("read: %w", io.EOF)})), "errors.Is")
	wantInvalid(t, errOf(values.Marshal(box[any]{func() {}})), "func()")
	wantInvalid(t, errOf(values.Marshal(box[any]{make([]byte, store.MaxValueSize)})), "67108864 bytes")
	wantInvalid(t, errOf(must(NewValues[word]()).Marshal(word{secret})), "Text marshaler of codec.word")
	now := time.Now()
	wantInvalid(t, errOf(must(NewValues[map[time.Time]int]()).Marshal(map[time.Time]int{now: 1, now.Round(0): 2})), "twice")
}

func signatureOf[V any]() string { return must(NewValues[V]()).Signature() }

func TestSignatureFollowsTheShape(t *testing.T) {
	type tree struct{ Next []tree }
	type forest struct{ Next [][]forest }
	seen := map[string]int{}
	for i, signature := range []string{
		signatureOf[int](), signatureOf[int64](), signatureOf[*int](), signatureOf[[]int](), signatureOf[[1]int](),
		signatureOf[[2]int](), signatureOf[map[int]string](), signatureOf[map[string]int](), signatureOf[any](),
		signatureOf[box[int]](), signatureOf[box[string]](), signatureOf[struct{ W int }](), signatureOf[struct{ V, W int }](),
		signatureOf[tree](), signatureOf[forest](), signatureOf[time.Time](), signatureOf[word](), signatureOf[netip.Addr](),
	} {
		if j, ok := seen[signature]; ok {
			t.Errorf("types %d and %d share a signature", j, i)
		}
		seen[signature] = i
	}
	type renamed struct {
		Next *renamed
		N    named
	}
	if signatureOf[renamed]() != signatureOf[link]() {
		t.Error("the names of types or the order of fields changed the signature")
	}
}
