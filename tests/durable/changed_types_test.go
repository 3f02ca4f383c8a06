package durable

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/store"
)

type (
	taggedPrice struct {
		Price int64 `json:"price"`
	}
	retaggedPrice struct {
		Price int64 `json:"price_cents"`
	}
	waitInSeconds struct{ Wait int64 }
	waitWithUnit  struct{ Wait time.Duration }
)

// replayed completes a request with one type, and repeats it with another.
func replayed[Before, After any](t *testing.T, before api.Codec[Before], value Before, after api.Codec[After], edits ...func(*service)) (After, error) {
	t.Helper()
	path := newPath(t)
	s := start(t, path)
	must(must(api.NewTracker(s.Runtime, "orders", api.TrackerOptions[Before]{Store: s.store, Codec: before})).Do(t.Context(), "a", "", returning(value)))
	for _, edit := range edits {
		edit(s)
	}
	s = start(t, path)
	outcome, err := must(api.NewTracker(s.Runtime, "orders", api.TrackerOptions[After]{Store: s.store, Codec: after})).Do(t.Context(), "a", "", forbidden[After](t))
	return outcome.Value, err
}

// wantNoticed takes a codec for each type, or nil for both.
func wantNoticed[Before, After any](t *testing.T, before api.Codec[Before], value Before, after api.Codec[After], fresh After, words ...string) {
	t.Helper()
	path := newPath(t)
	cached(t, path, api.CacheOptions[int, Before]{Codec: before}, value)
	wantDiscard(t, path, api.CacheOptions[int, After]{Codec: after}, fresh)
	_, err := replayed(t, before, value, after)
	wantError(t, err, api.ErrStore, words...)
}

func TestAChangeOfDecodingIsAMissOrAnError(t *testing.T) {
	wantNoticed(t, api.JSONCodec[taggedPrice](), taggedPrice{3}, api.JSONCodec[retaggedPrice](), retaggedPrice{4}, "at Price:", `"price"`)
	wantNoticed(t, api.JSONCodec[waitInSeconds](), waitInSeconds{30}, api.JSONCodec[waitWithUnit](), waitWithUnit{time.Minute}, "at Wait:", "time.Duration")
	wantNoticed(t, nil, waitInSeconds{30}, nil, waitWithUnit{time.Minute}, "at Wait:", "time.Duration")
	wantNoticed(t, nil, int64(30), nil, time.Minute, "time.Duration")
}

func TestAFieldAddedBesideAFuncIsAMiss(t *testing.T) {
	path := newPath(t)
	{
		type quote struct {
			Price  int
			Notify func() `json:"-"`
		}
		cached(t, path, api.CacheOptions[int, quote]{Codec: api.JSONCodec[quote]()}, quote{Price: 3})
	}
	type quote struct {
		Price, Tax int
		Notify     func() `json:"-"`
	}
	wantDiscard(t, path, api.CacheOptions[int, quote]{Codec: api.JSONCodec[quote]()}, quote{Price: 3, Tax: 1})
}

func TestAnArgumentThatGainsAUnitIsAMiss(t *testing.T) {
	path := newPath(t)
	s := start(t, path)
	must(must(api.Memoize(s.Runtime, "waits", func(context.Context, int64) (string, error) { return "30 s", nil },
		api.CacheOptions[int64, string]{Store: s.store})).Call(t.Context(), 30))
	s = start(t, path)
	equal(t, "the result", must(must(api.Memoize(s.Runtime, "waits", func(context.Context, time.Duration) (string, error) { return "30 ns", nil },
		api.CacheOptions[time.Duration, string]{Store: s.store})).Call(t.Context(), 30)), "30 ns")
}

func TestHarmlessChangesStrandNoResult(t *testing.T) {
	type cents int64
	type grown struct {
		Currency string
		Price    *cents `json:"price"`
	}
	equal(t, "with CBOR", must(replayed[taggedPrice, grown](t, nil, taggedPrice{3}, nil)), grown{Price: new(cents(3))})
	equal(t, "with JSON", must(replayed(t, api.JSONCodec[taggedPrice](), taggedPrice{3}, api.JSONCodec[grown]())), grown{Price: new(cents(3))})
	equal(t, "a tag that CBOR ignores", must(replayed[taggedPrice, retaggedPrice](t, nil, taggedPrice{3}, nil)), retaggedPrice{3})

	path := newPath(t)
	cached(t, path, api.CacheOptions[int, taggedPrice]{}, taggedPrice{3})
	value, _ := cached(t, path, api.CacheOptions[int, struct{ Price cents }]{}, struct{ Price cents }{})
	equal(t, "the entry of a renamed type", value.Price, 3)
}

// These two write the same JSON, whatever their field is called.
type (
	bareAmount struct{ Amount int }
	bareTotal  struct{ Total int }
)

func (b bareAmount) MarshalJSON() ([]byte, error)    { return json.Marshal(b.Amount) }
func (b bareTotal) MarshalJSON() ([]byte, error)     { return json.Marshal(b.Total) }
func (b *bareTotal) UnmarshalJSON(text []byte) error { return json.Unmarshal(text, &b.Total) }

func TestAFieldMayBeRenamedBehindItsTypesOwnJSON(t *testing.T) {
	equal(t, "the result", must(replayed(t, api.JSONCodec[bareAmount](), bareAmount{3}, api.JSONCodec[bareTotal]())), bareTotal{3})
	_, err := replayed(t, api.JSONCodec[taggedPrice](), taggedPrice{3}, api.JSONCodec[struct{ Total int }]())
	wantError(t, err, api.ErrStore, "Price is gone, and Total is new")
}

func TestARenamedTagIsNoticedInJSONThatHasNoNote(t *testing.T) {
	dropNotes := func(s *service) {
		for _, record := range s.records(t, store.Query{}) {
			record.Value = must(payload.Pack(must(payload.Unpack(record.Value))))
			must(s.store.Write(t.Context(), store.Write{Content: record.Content, IfToken: record.Token}))
		}
	}
	_, err := replayed(t, api.JSONCodec[taggedPrice](), taggedPrice{3}, api.JSONCodec[retaggedPrice](), dropNotes)
	wantError(t, err, api.ErrStore, "Price")

	path, unchanged := newPath(t), api.CacheOptions[int, taggedPrice]{Codec: api.JSONCodec[taggedPrice]()}
	cached(t, path, unchanged, taggedPrice{3})
	dropNotes(start(t, path))
	value, _ := cached(t, path, unchanged, taggedPrice{})
	equal(t, "the entry of an unchanged type", value, taggedPrice{3})
	wantDiscard(t, path, api.CacheOptions[int, retaggedPrice]{Codec: api.JSONCodec[retaggedPrice]()}, retaggedPrice{4})
}

func TestAStepsResultIsNotReadByATypeThatWouldMisreadIt(t *testing.T) {
	s := start(t, newPath(t))
	tracker := s.tracker(api.TrackerOptions[string]{Resumable: true})
	_, _ = tracker.Do(t.Context(), "a", "", func(ctx context.Context) (string, error) {
		must(api.Step(ctx, "quote", returning(waitInSeconds{30}), api.StepOptions[waitInSeconds]{}))
		panic("out of paper")
	})
	_, err := tracker.Do(t.Context(), "a", "", func(ctx context.Context) (string, error) {
		_, err := api.Step(ctx, "quote", forbidden[waitWithUnit](t), api.StepOptions[waitWithUnit]{})
		wantError(t, err, api.ErrInvalid, "at Wait:", "time.Duration")
		return "", err
	})
	wantError(t, err, api.ErrHalted, "time.Duration")
}

func TestJSONTooDeepToReadIsNotWritten(t *testing.T) {
	codec := api.JSONCodec[any]()
	deepest := must(codec.Unmarshal([]byte(strings.Repeat("[", 10_000) + strings.Repeat("]", 10_000))))
	must(codec.Marshal(deepest))
	_, err := codec.Marshal([]any{deepest})
	wantError(t, err, api.ErrInvalid, "10000 levels")
}
