package codec

import (
	htmltemplate "html/template"
	"math"
	"math/big"
	randv1 "math/rand"
	randv2 "math/rand/v2"
	"net/netip"
	"net/url"
	"reflect"
	"sync"
	"testing"
	texttemplate "text/template"
	"time"
)

type (
	named      int
	box[T any] struct{ V T }
	// redacted loses everything in each of its marshalers.
	redacted struct{ text string }
)

func (redacted) MarshalText() ([]byte, error)   { return []byte("***"), nil }
func (redacted) MarshalBinary() ([]byte, error) { return nil, nil }

func firstTwin() any  { type id int; return id(1) }
func secondTwin() any { type id int; return id(1) }

func twinOf[T any]() any { type id int; return id(1) }

func TestDynamicTypesCount(t *testing.T) {
	wantDistinct[any](t,
		nil, 1, int8(1), int64(1), uint(1), uintptr(1), 1.0, float32(1), 1+0i, "1", []byte("1"), [1]byte{'1'}, true,
		named(1), time.Duration(1), big.NewInt(1), new(1), firstTwin(), secondTwin(), twinOf[int](), twinOf[string](),
		[]int{1}, []any{1}, [1]int{1}, []any(nil), []any{}, []int(nil), map[string]any(nil), map[string]any{},
		(*int)(nil), (*named)(nil), "\xff", []byte("\xff"), box[int]{1}, box[named]{1}, struct{ V int }{1},
		struct {
			V int `a:"b"`
		}{1},
		map[string]any{"V": 1}, []any{"int64", 1},
		(*randv1.Zipf)(nil), (*randv2.Zipf)(nil),
	)
}

func TestOnlyLocalTypesDependOnTheCompiler(t *testing.T) {
	for want, typ := range map[string]reflect.Type{
		"map[time.Month][]*net/url.URL":                        reflect.TypeFor[map[time.Month][]*url.URL](),
		"github.com/keyactor/keyactor/internal/codec.box[int]": reflect.TypeFor[box[int]](),
	} {
		if got := typeName(typ); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestTypesThatCannotBeToldApartAreRefused(t *testing.T) {
	a, b := []interface{ a(htmltemplate.Template) }{}, []interface{ a(texttemplate.Template) }{}
	wantInvalid(t, errOf(must(NewKeys[[]any]()).Append(nil, []any{a, b})), "cannot be told apart")
}

func TestEveryFieldCounts(t *testing.T) {
	type inner struct{ ID int }
	type arg struct {
		inner
		ID      int
		Skipped int `json:"-" cbor:"-"`
		hidden  redacted
	}
	wantDistinct(t, arg{}, arg{inner: inner{1}}, arg{ID: 1}, arg{Skipped: 1}, arg{hidden: redacted{"a"}})
	wantDistinct(t, [2]string{"a", "bc"}, [2]string{"ab", "c"}, [2]string{"\xff"}, [2]string{"\xfe"}, [2]string{"\ufffd"})
}

func TestNilIsNotEmpty(t *testing.T) {
	wantDistinct(t, nil, []byte{}, []byte{0})
	wantDistinct(t, nil, map[int]int{}, map[int]int{0: 0})
	wantDistinct(t, nil, new((**int)(nil)), new(new((*int)(nil))), new(new(new(0))))
	wantDistinct(t, nil, new([]int(nil)), new([]int{}))
	wantDistinct(t, nil, new(any(nil)), new(any((*int)(nil))))
}

func TestEqualContentsAreOneKey(t *testing.T) {
	up, down := map[int]string{}, map[int]string{}
	for i := range 300 {
		up[i], down[299-i] = "x", "x"
	}
	wantOneKey(t, up, down)
	shared := new(1)
	wantOneKey(t, []*int{shared, shared}, []*int{new(1), new(1)}, append(make([]*int, 0, 9), shared, new(1)))
	wantOneKey(t, 0, math.Copysign(0, -1))
	wantOneKey(t, math.NaN(), -math.NaN())

	type locked struct{ mu sync.Mutex }
	held := new(locked)
	held.mu.Lock()
	wantOneKey(t, held, new(locked))
}

func TestMapKeysThatEncodeAlike(t *testing.T) {
	for range 20 {
		wantOneKey(t, map[*int]int{new(1): 1, new(1): 2, new(2): 0}, map[*int]int{new(2): 0, new(1): 2, new(1): 1})
	}
	wantDistinct(t, map[*int]int{new(1): 1}, map[*int]int{new(1): 1, new(1): 1}, map[*int]int{new(1): 1, new(1): 2})
	wantDistinct(t, map[float64]int{math.NaN(): 1}, map[float64]int{math.NaN(): 1, math.NaN(): 1})
	wantDistinct(t, map[any]int{1: 1, int64(1): 2}, map[any]int{1: 2, int64(1): 1})
}

func TestTimesCountWithTheirZones(t *testing.T) {
	now, winter := time.Now(), time.Date(2024, 1, 1, 12, 0, 0, 0, time.UTC)
	wantOneKey(t, now, now.Round(0))
	wantOneKey(t, winter.In(zone("America/Lima")), winter.In(zone("America/Lima")))
	wantDistinct(t, time.Time{}, winter, winter.Add(1), winter.In(time.FixedZone("", 0)), winter.In(time.FixedZone("", 1)),
		winter.In(zone("America/Lima")), winter.In(zone("America/New_York")),
		winter.In(zone("CET")), winter.In(time.FixedZone("CET", 3600)))
	wantOneKey(t, zone("America/Lima"), zone("America/Lima"))
	wantDistinct(t, nil, time.UTC, zone("America/Lima"), zone("America/New_York"), time.FixedZone("", 1), time.FixedZone("", 2))
}

func TestStandardTypes(t *testing.T) {
	huge := new(big.Int).Lsh(big.NewInt(1), 64)
	wantDistinct(t, nil, new(big.Int), huge, new(big.Int).Neg(huge), new(big.Int).Not(huge), big.NewInt(-1))
	wantOneKey(t, new(big.Int), new(big.Int).Sub(huge, huge))
	wantOneKey(t, new(big.Rat), big.NewRat(0, 5))
	addr := netip.MustParseAddr
	wantDistinct(t, netip.Addr{}, addr("::"), addr("0.0.0.0"), addr("::ffff:0.0.0.0"), addr("::%a"), addr("::%b"))
	wantDistinct(t, netip.AddrPort{}, netip.AddrPortFrom(netip.Addr{}, 1))
	wantDistinct(t, url.URL{}, url.URL{User: url.User("")}, url.URL{User: url.UserPassword("", "")},
		url.URL{Path: "a"}, url.URL{Opaque: "a"})
}

func TestTypesDefinedFromStandardOnes(t *testing.T) {
	type date time.Time
	type host netip.Addr
	now := time.Now()
	wantOneKey(t, date(now), date(now.Round(0)))
	wantRestored(t, date(now.Round(0)))
	if want := host(netip.MustParseAddr("10.0.0.1")); restored(t, want) != want {
		t.Errorf("%v came back as another", netip.Addr(want))
	}
}
