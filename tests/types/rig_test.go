package types

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %.300v, want %.300v", what, any(got), any(want))
	}
}

func fixture[V any](name string) *V {
	value := new(V)
	must(0, json.Unmarshal(must(os.ReadFile(filepath.Join("testdata", name))), value))
	return value
}

func newPath(t *testing.T) string { return filepath.Join(t.TempDir(), "keys.db") }

// start returns a runtime with nothing in memory, and the store at the path, if there is one.
func start(t *testing.T, path string) (rt *api.Runtime, records store.Store) {
	if path != "" {
		file := must(sqlite.Open(t.Context(), path, sqlite.Options{}))
		t.Cleanup(func() { must(0, file.Close()) })
		records = file
	}
	rt = must(api.Start(api.Config{}))
	t.Cleanup(func() { must(0, rt.Close(context.Background())) })
	return rt, records
}

// visit gets a value from a cache and from a tracker, which run the work unless their store has it.
func visit[V any](t *testing.T, path string, work func(context.Context) (V, error)) []V {
	t.Helper()
	rt, records := start(t, path)
	cache := must(api.NewCache(rt, "values", nil, api.CacheOptions[int, V]{Store: records}))
	cached := must(cache.GetOrCompute(t.Context(), 1, work))
	if cache.Stats().StoreErrors > 0 {
		t.Fatal(cache.Set(t.Context(), 1, cached))
	}
	tracker := must(api.NewTracker(rt, "requests", api.TrackerOptions[V]{Store: records}))
	return []V{cached, must(tracker.Do(t.Context(), "1", "", work)).Value}
}

func write[V any](t *testing.T, path string, value V) {
	t.Helper()
	visit(t, path, func(context.Context) (V, error) { return value, nil })
}

func read[V any](t *testing.T, path string) []V {
	t.Helper()
	return visit(t, path, func(context.Context) (none V, _ error) {
		t.Errorf("the %T was not stored", none)
		return none, nil
	})
}

// restored returns the value as a cache and a tracker give it after a restart.
func restored[V any](t *testing.T, value V) []V {
	t.Helper()
	path := newPath(t)
	write(t, path, value)
	return read[V](t, path)
}

func wantRestored[V any](t *testing.T, value V) V {
	t.Helper()
	back := restored(t, value)
	equal(t, "the cached and the tracked value", back, []V{value, value})
	return back[0]
}

// numbering returns a memo whose result is the number of the call that computed it.
func numbering[A any](t *testing.T, path string) *api.Memo[A, int] {
	rt, records := start(t, path)
	calls := 0
	return must(api.Memoize(rt, "calls", func(context.Context, A) (int, error) { calls++; return calls, nil },
		api.CacheOptions[A, int]{Store: records}))
}

// wantKeyed takes two arguments that are one key, and others that each have their own.
func wantKeyed[A any](t *testing.T, first, same A, others ...A) {
	t.Helper()
	path := newPath(t)
	for _, memo := range []*api.Memo[A, int]{numbering[A](t, ""), numbering[A](t, path)} {
		for i, argument := range append([]A{first}, others...) {
			equal(t, "the call's number", must(memo.Call(t.Context(), argument)), i+1)
		}
		equal(t, "the same argument's number", must(memo.Call(t.Context(), same)), 1)
	}
	restarted := numbering[A](t, path)
	equal(t, "the number after a restart", must(restarted.Call(t.Context(), others[len(others)-1])), len(others)+1)
	equal(t, "entries with the first argument", must(restarted.InvalidateFunc(t.Context(), func(e api.Entry[A, int]) bool {
		return reflect.DeepEqual(e.Key, first)
	})), 1)
}
