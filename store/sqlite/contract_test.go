package sqlite

import (
	"context"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/storetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newPath(t *testing.T) string { return filepath.Join(t.TempDir(), "keys.db") }

func open(t *testing.T, path string) *Store {
	t.Helper()
	s, err := Open(t.Context(), path, Options{})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func entry(key string, size int) store.Content {
	return store.Content{Name: "things", Key: []byte(key), Kind: store.KindEntry,
		State: messages.StateCompleted, Token: "t", Value: make([]byte, size)}
}

func request(id, token string) store.Content {
	c := entry(id, 1)
	c.Kind, c.Token = store.KindRequest, token
	return c
}

// hold claims a resumable request, and returns a step of it.
func hold(t *testing.T, s *Store, id, token string) store.Step {
	t.Helper()
	c := request(id, token)
	c.Resumable = true
	_, err := s.Hold(t.Context(), store.Claim{Content: c, Lease: time.Hour})
	must(t, err)
	return store.Step{Name: c.Name, Key: c.Key, Token: token, Label: "step"}
}

// serve starts a runtime with a tracker on the store, as one process would.
func serve(t *testing.T, s *Store, opts api.TrackerOptions[string]) *api.Tracker[string] {
	t.Helper()
	rt, err := api.Start(api.Config{})
	must(t, err)
	t.Cleanup(func() { must(t, rt.Close(context.Background())) })
	opts.Store = s
	tracker, err := api.NewTracker(rt, "payments", opts)
	must(t, err)
	return tracker
}

func set(t *testing.T, s *Store, key string, size int) {
	t.Helper()
	_, err := s.Write(t.Context(), store.Write{Content: entry(key, size)})
	must(t, err)
}

func wantStored(t *testing.T, s *Store, key string, want bool) {
	t.Helper()
	rec, err := s.Get(t.Context(), "things", []byte(key))
	must(t, err)
	if got := rec.State != messages.StateUnknown; got != want {
		t.Errorf("%q is stored: %v, want %v", key, got, want)
	}
}

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) (a, b store.Store) {
		path := newPath(t)
		return open(t, path), open(t, path)
	})
}

func TestAbandonedEntryIsPrunedAfterAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, newPath(t))
		for _, c := range []store.Content{entry("entry", 0), request("request", "t")} {
			_, err := s.Claim(t.Context(), store.Claim{Content: c, Lease: time.Second})
			must(t, err)
		}
		for want, wait := range []time.Duration{time.Minute, time.Second} {
			time.Sleep(wait)
			if n, _, err := s.Prune(t.Context(), "", 10); n != want || err != nil {
				t.Fatalf("Prune = %d, %v; want %d", n, err, want)
			}
		}
		wantStored(t, s, "request", true)
	})
}
