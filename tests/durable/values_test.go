package durable

import (
	"context"
	"encoding/hex"
	"math"
	"math/big"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

// awkward holds what encodings tend to lose.
type awkward struct {
	When            time.Time
	Largest         uint64
	Smallest        int64
	Huge            *big.Int
	Nil, Empty      []int
	NilMap, NoItems map[string]int
	NotUTF8         string
	Long            []uint16
	Dynamic         any
}

func newAwkward(length int) awkward {
	return awkward{
		When:    time.Date(2024, 2, 29, 1, 2, 3, 123456789, time.FixedZone("", 5*3600+45*60)),
		Largest: math.MaxUint64, Smallest: math.MinInt64, Huge: new(big.Int).Lsh(big.NewInt(3), 200),
		Empty: []int{}, NoItems: map[string]int{}, NotUTF8: "a\xff\x00b", Long: make([]uint16, length),
		Dynamic: map[string]any{"n": int64(1 << 60), "list": []any{1.5, nil, "x"}},
	}
}

// cached returns what a new process gets for the one key of a cache, and its figures.
func cached[V any](t *testing.T, path string, options api.CacheOptions[int, V], computed V) (V, api.Stats) {
	t.Helper()
	s := start(t, path)
	defer s.stop(t)
	options.Store = s.store
	cache, err := api.NewCache(s.Runtime, "values", nil, options)
	ok(t, err)
	value, err := cache.GetOrCompute(t.Context(), 1, returning(computed))
	ok(t, err)
	return value, cache.Stats()
}

func roundTrip[V any](t *testing.T, path string, codec api.Codec[V], value V) V {
	t.Helper()
	var none V
	cached(t, path, api.CacheOptions[int, V]{Codec: codec}, value)
	value, stats := cached(t, path, api.CacheOptions[int, V]{Codec: codec}, none)
	equal(t, "store hits", stats.StoreHits, 1)
	return value
}

func TestWhatComesBackEqualsWhatWentIn(t *testing.T) {
	path, want := newPath(t), newAwkward(200_000)
	equal(t, "the value", roundTrip(t, path, nil, want), want)
	if r := start(t, path).records(t, store.Query{})[0]; r.RawSize < 200_000 || r.ValueSize > r.RawSize/100 {
		t.Errorf("%d bytes that repeat were stored in %d", r.RawSize, r.ValueSize)
	}
}

type secretive struct {
	Name   string
	Nested struct {
		hidden  int
		changed func()
	}
}

type secretiveCodec struct{}

func (secretiveCodec) Marshal(s secretive) ([]byte, error) {
	return []byte(strconv.Itoa(s.Nested.hidden)), nil
}

func (secretiveCodec) Unmarshal(data []byte) (s secretive, err error) {
	s.Nested.hidden, err = strconv.Atoi(string(data))
	return s, err
}

func TestOtherCodecs(t *testing.T) {
	equal(t, "JSON", roundTrip(t, newPath(t), api.JSONCodec[map[string][]int](), map[string][]int{"a": {1}}), map[string][]int{"a": {1}})

	message := must(structpb.NewStruct(map[string]any{"a": 1.5}))
	if got := roundTrip(t, newPath(t), api.ProtobufCodec[*structpb.Struct](), message); !proto.Equal(got, message) {
		t.Errorf("protobuf: got %v", got)
	}

	var own secretive
	own.Nested.hidden = 7
	equal(t, "a user's codec", roundTrip[secretive](t, newPath(t), secretiveCodec{}, own), own)
}

func TestATypeThatWouldLoseDataIsRefused(t *testing.T) {
	s := start(t, newPath(t))
	_, err := api.NewCache(s.Runtime, "a", nil, api.CacheOptions[int, []secretive]{Store: s.store})
	wantError(t, err, api.ErrInvalid, "Nested.changed", "Codec")
	_, err = api.Memoize(s.Runtime, "a", func(context.Context, int) (*request, error) { return nil, nil }, api.CacheOptions[int, *request]{Store: s.store})
	wantError(t, err, api.ErrInvalid, "Progress", "Codec")
	_, err = api.NewTracker(s.Runtime, "a", api.TrackerOptions[secretive]{Store: s.store})
	wantError(t, err, api.ErrInvalid, "Nested.changed", "Codec")
	_, err = api.NewCache(s.Runtime, "a", nil, api.CacheOptions[chan int, int]{Store: s.store})
	wantError(t, err, api.ErrInvalid, "chan int")
}

func TestKeysAreCanonicalCBOR(t *testing.T) {
	s := start(t, newPath(t))
	memo := must(api.Memoize(s.Runtime, "count", func(_ context.Context, m map[string]int) (int, error) { return len(m), nil },
		api.CacheOptions[map[string]int, int]{Store: s.store}))
	must(memo.Call(t.Context(), map[string]int{"bb": 500, "c": 1}))
	equal(t, "the key", hex.EncodeToString(s.records(t, store.Query{})[0].Key), "a2"+"616301"+"6262621901f4")
}

type login struct{ User, Trace string }

func (l login) CacheKey() any { return l.User }

func TestAMemoStoresWhatCacheKeyLeavesOut(t *testing.T) {
	path := newPath(t)
	newMemo := func(s *service) *api.Memo[login, string] {
		return must(api.Memoize(s.Runtime, "profile", func(_ context.Context, l login) (string, error) { return l.Trace, nil },
			api.CacheOptions[login, string]{Store: s.store}))
	}
	must(newMemo(start(t, path)).Call(t.Context(), login{"ada", "first"}))
	memo := newMemo(start(t, path))
	equal(t, "the result", must(memo.Call(t.Context(), login{"ada", "second"})), "first")
	var arguments []login
	for entry, err := range memo.Entries(t.Context()) {
		ok(t, err)
		arguments = append(arguments, entry.Key)
	}
	equal(t, "arguments", arguments, []login{{"ada", "first"}})
}

func wantDiscard[V any](t *testing.T, path string, options api.CacheOptions[int, V], fresh V) {
	t.Helper()
	value, stats := cached(t, path, options, fresh)
	equal(t, "the value", value, fresh)
	equal(t, "discards and loads", [2]int64{stats.StoreDiscards, stats.Loads}, [2]int64{1, 1})
	_, stats = cached(t, path, options, fresh)
	equal(t, "store hits on the replacement", stats.StoreHits, 1)
}

func TestAnEntryThatNoLongerFitsIsACountedMiss(t *testing.T) {
	type before struct{ A, B string }
	type wider struct{ A, B, C string }
	type narrower struct{ A string }
	type options = api.CacheOptions[int, before]
	damage := func(change string) func(*testing.T, string) {
		return func(t *testing.T, path string) {
			query(t, path, "UPDATE keyactor_payloads SET value = "+change)
			wantDiscard(t, path, options{}, before{"new", "new"})
		}
	}
	for name, reopen := range map[string]func(t *testing.T, path string){
		"version": func(t *testing.T, path string) { wantDiscard(t, path, options{Version: "2"}, before{"new", ""}) },
		"codec": func(t *testing.T, path string) {
			wantDiscard(t, path, options{Codec: api.JSONCodec[before]()}, before{})
		},
		"added field":   func(t *testing.T, path string) { wantDiscard(t, path, api.CacheOptions[int, wider]{}, wider{C: "c"}) },
		"removed field": func(t *testing.T, path string) { wantDiscard(t, path, api.CacheOptions[int, narrower]{}, narrower{}) },
		"changed byte":  damage("CAST(substr(value, 1, length(value) - 1) || 'X' AS BLOB)"),
		"cut short":     damage("substr(value, 1, 14)"),
		"emptied":       damage("NULL"),
	} {
		t.Run(name, func(t *testing.T) {
			path := newPath(t)
			cached(t, path, options{}, before{"old", "old"})
			reopen(t, path)
		})
	}
}

func TestAValuePastTheLimitIsReturnedAndNotStored(t *testing.T) {
	path, huge := newPath(t), strings.Repeat("x", store.MaxValueSize+1)
	s := start(t, path)
	cache := s.upper(wordOptions{})
	value, err := cache.GetOrCompute(t.Context(), "a", returning(huge))
	ok(t, err)
	equal(t, "the length", len(value), len(huge))
	equal(t, "store errors", cache.Stats().StoreErrors, 1)
	wantError(t, cache.Set(t.Context(), "b", huge), api.ErrStore, strconv.Itoa(store.MaxValueSize))
	equal(t, "rows", storedRows(t, path), 0)

	tracker := s.tracker(api.TrackerOptions[string]{})
	outcome, err := tracker.Do(t.Context(), "a", "", returning(huge))
	ok(t, err)
	equal(t, "the length and Unsaved", []any{len(outcome.Value), outcome.Unsaved}, []any{len(huge), true})
	_, err = tracker.Do(t.Context(), "a", "", forbidden[string](t))
	wantError(t, err, api.ErrHalted, "cannot be stored")
}
