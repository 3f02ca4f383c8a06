package inspector

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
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

func openStore(t testing.TB) *sqlite.Store {
	db := must(sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "app.db"), sqlite.Options{}))
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func start(t testing.TB) *api.Runtime {
	rt := must(api.Start(api.Config{Node: "node-1"}))
	t.Cleanup(func() { _ = rt.Close(t.Context()) })
	return rt
}

// eachSource runs a test against the page of a service, and that of its store.
func eachSource(t *testing.T, test func(t *testing.T, rt *api.Runtime, db store.Store, page func(Options) http.Handler)) {
	t.Run("service", func(t *testing.T) {
		db, rt := openStore(t), start(t)
		test(t, rt, db, func(o Options) http.Handler { return must(New(rt, o)) })
	})
	t.Run("store", func(t *testing.T) {
		db, rt := openStore(t), start(t)
		test(t, rt, db, func(o Options) http.Handler { return must(NewForStore(db, o)) })
	})
}

type receipt struct{ Cents int64 }

func newTracker(rt *api.Runtime, name string, db store.Store) *api.Tracker[receipt] {
	return must(api.NewTracker(rt, name, api.TrackerOptions[receipt]{Store: db}))
}

func halt(t *testing.T, tracker *api.Tracker[receipt], id, reason string) {
	t.Helper()
	_, err := tracker.Do(t.Context(), id, "", func(context.Context) (receipt, error) { panic(reason) })
	if !errors.Is(err, api.ErrHalted) {
		t.Fatalf("got %v, want ErrHalted", err)
	}
}

// filler loads as many bytes as its key says.
func filler(_ context.Context, size int) (string, error) { return strings.Repeat("v", size), nil }

func serve(page http.Handler, r *http.Request) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	page.ServeHTTP(response, r)
	return response
}

func get(page http.Handler, target string) *httptest.ResponseRecorder {
	return serve(page, httptest.NewRequest(http.MethodGet, target, nil))
}

func liveOf(page http.Handler) (v liveView) {
	must(0, json.Unmarshal(get(page, "/?view=live").Body.Bytes(), &v))
	return v
}

func contentsOf(page http.Handler) (v contentsView) {
	must(0, json.Unmarshal(get(page, "/?view=contents").Body.Bytes(), &v))
	return v
}

func actionRequest(name string, a action) *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/?action="+name, strings.NewReader(string(must(json.Marshal(a)))))
	r.Header.Set("Content-Type", "application/json")
	return r
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
