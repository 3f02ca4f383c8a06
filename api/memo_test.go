package api_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

type search struct {
	Words  []string
	Facets map[string]int
	page   *int
}

type session struct{ User, Token string }

func (s session) CacheKey() any {
	if s.User == "" {
		panic("no user")
	}
	return s.User
}

func memoOf[A any](t *testing.T) *api.Memo[A, int] {
	count := counting()
	return must(api.Memoize(start(t), "memo", func(ctx context.Context, _ A) (int, error) { return count(ctx, "") }, api.CacheOptions[A, int]{}))
}

func TestMemoKeysByContents(t *testing.T) {
	memo := memoOf[search](t)
	for i, call := range []struct {
		argument search
		want     int
	}{
		{search{Words: []string{"a", "b"}, Facets: map[string]int{"x": 1, "y": 2}, page: new(1)}, 1},
		{search{Words: []string{"a", "b"}, Facets: map[string]int{"y": 2, "x": 1}, page: new(1)}, 1},
		{search{Words: []string{"a", "b"}, Facets: map[string]int{"x": 1, "y": 2}, page: new(2)}, 2},
		{search{Words: []string{"ab"}}, 3},
		{search{Words: []string{"a", "b"}}, 4},
		{search{Words: make([]string, 1000)}, 5},
		{search{Words: make([]string, 1000)}, 5},
	} {
		equal(t, fmt.Sprint("call ", i), must(memo.Call(t.Context(), call.argument)), call.want)
	}
	equal(t, "removed", must(memo.Invalidate(t.Context(), search{Words: []string{"ab"}})), 1)
	equal(t, "removed by function", must(memo.InvalidateFunc(t.Context(), func(e api.Entry[search, int]) bool { return e.Key.page != nil })), 2)
}

func TestMemoListsAnArgumentAsItWas(t *testing.T) {
	memo, words := memoOf[[]string](t), []string{"first"}
	must(memo.Call(t.Context(), words))
	words[0] = "second"
	equal(t, "argument", collect(memo.Entries(t.Context()))[0].Key[0], "first")
	equal(t, "result of the changed argument", must(memo.Call(t.Context(), words)), 2)
}

func TestMemoUsesCacheKey(t *testing.T) {
	memo := memoOf[session](t)
	must(memo.Call(t.Context(), session{"u1", "old"}))
	equal(t, "same user", must(memo.Call(t.Context(), session{"u1", "new"})), 1)
	equal(t, "argument", collect(memo.Entries(t.Context()))[0].Key, session{"u1", "old"})
	isErr(t, errOf(memo.Call(t.Context(), session{})), api.ErrCrashed)
}

func TestHitsAllocateNothing(t *testing.T) {
	ctx := t.Context()
	cache := newCache(t, start(t), counting(), options{MaxAge: api.Forever / 2, MaxIdle: api.Forever / 2, MaxEntries: 10})
	memo, words := memoOf[[]string](t), []string{"a", "b"}
	compute := returning(1, nil)
	for name, hit := range map[string]func(){
		"Get":          func() { must(cache.Get(ctx, "k")) },
		"GetOrCompute": func() { must(cache.GetOrCompute(ctx, "k", compute)) },
		"Call":         func() { must(memo.Call(ctx, words)) },
	} {
		equal(t, "allocations of "+name, testing.AllocsPerRun(100, hit), 0)
	}
}

func TestMemoNamesTheArgumentThatWasNotFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt := start(t)
		hits := record(rt, messages.KindHit)
		memo := must(api.Memoize(rt, "memo", func(context.Context, string) (int, error) { return 0, api.ErrNotFound }, options{NotFoundAge: time.Hour}))
		for range 2 {
			isErr(t, errOf(memo.Call(t.Context(), "nobody")), api.ErrNotFound)
		}
		equal(t, "key", hits()[0].(*messages.Hit).Key, any("nobody"))
	})
}

type lookalike struct{}

func (lookalike) Argument() any { return "the value's own" }

func TestAValueIsNotTakenForAMemosResult(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt := start(t)
		stored := record(rt, messages.KindStored)
		isErr(t, newCache(t, rt, nil, api.CacheOptions[string, lookalike]{}).Set(t.Context(), "k", lookalike{}), nil)
		equal(t, "key", stored()[0].(*messages.Stored).Key, any("k"))
	})
}
