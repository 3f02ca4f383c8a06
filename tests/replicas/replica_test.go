package replicas

import (
	"context"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/messages"
)

// childVariable, if set, makes the test binary a replica on that URL.
const childVariable = "KEYACTOR_TEST_REPLICA"

// child is set where the test that needs it is built.
var child func(url string)

func TestMain(m *testing.M) {
	if url := os.Getenv(childVariable); url != "" {
		child(url)
		return
	}
	os.Exit(pgtest.Run(m))
}

const (
	// shortLease is for claims that are meant to lapse, and longLease for the rest.
	shortLease = 400 * time.Millisecond
	longLease  = time.Hour
	patience   = 40 * time.Second
)

// A replica has its own runtime, store and network, and so shares only the database.
type replica struct {
	t       *testing.T
	runtime *api.Runtime
	store   storeopen.Store
	network network
}

func newReplica(t *testing.T, db database, url string, config api.Config) *replica {
	t.Helper()
	r := &replica{t: t, network: db.proxy(t, url)}
	var err error
	r.store, err = storeopen.Open(t.Context(), r.network.URL(), storeopen.Options{})
	must(t, err)
	r.runtime, err = api.Start(config)
	must(t, err)
	t.Cleanup(func() {
		r.network.Restore()
		ctx, cancel := context.WithTimeout(context.Background(), patience/4)
		defer cancel()
		if err := r.runtime.Close(ctx); err != nil {
			t.Error(err)
		}
		must(t, r.store.Close())
	})
	return r
}

// pair returns two replicas, named a and b, on a new store.
func pair(t *testing.T, db database) (a, b *replica) {
	t.Helper()
	url := db.url(t)
	return newReplica(t, db, url, api.Config{Node: "a"}), newReplica(t, db, url, api.Config{Node: "b"})
}

type cache = api.Cache[string, string]

// cache returns a cache whose entries all have the tag "tag".
func (r *replica) cache(lease time.Duration) *cache {
	r.t.Helper()
	c, err := api.NewCache(r.runtime, "prices", nil, api.CacheOptions[string, string]{
		Store: r.store, Lease: lease,
		PerEntry: func(string, string) api.EntryOptions { return api.EntryOptions{Tags: []string{"tag"}} },
	})
	must(r.t, err)
	return c
}

type tracker = api.Tracker[string]

func (r *replica) tracker(lease time.Duration) *tracker {
	r.t.Helper()
	tr, err := api.NewTracker(r.runtime, "payments", api.TrackerOptions[string]{Store: r.store, Lease: lease})
	must(r.t, err)
	return tr
}

// work counts its runs, and can be held back.
type work struct {
	value   string
	runs    atomic.Int32
	release chan struct{}
}

func quick(value string) *work { return &work{value: value} }

func held(value string) *work { return &work{value: value, release: make(chan struct{})} }

func (w *work) run(ctx context.Context) (string, error) {
	w.runs.Add(1)
	if w.release != nil {
		select {
		case <-w.release:
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
	return w.value, nil
}

func (w *work) awaitStart(t *testing.T) {
	t.Helper()
	eventually(t, "the work began", func() bool { return w.runs.Load() > 0 })
}

// later starts a call, and returns a function that waits for its result.
func later[T any](call func() (T, error)) func() (T, error) {
	var result T
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		result, err = call()
	}()
	return func() (T, error) {
		<-done
		return result, err
	}
}

func getLater(t *testing.T, c *cache, w *work) func() (string, error) {
	return later(func() (string, error) { return c.GetOrCompute(t.Context(), "k", w.run) })
}

func doLater(t *testing.T, tr *tracker, w *work) func() (api.Outcome[string], error) {
	return later(func() (api.Outcome[string], error) { return tr.Do(t.Context(), "id", "", w.run) })
}

func wantValue(t *testing.T, get func() (string, error), want string) {
	t.Helper()
	if got, err := get(); got != want || err != nil {
		t.Fatalf("the value is %q, %v; want %q", got, err, want)
	}
}

func wantOutcome(t *testing.T, do func() (api.Outcome[string], error), want string, replayed bool) {
	t.Helper()
	if got, err := do(); got.Value != want || got.Replayed != replayed || err != nil {
		t.Fatalf("the outcome is %+v, %v; want %q with Replayed %v", got, err, want, replayed)
	}
}

func awaitState(t *testing.T, tr *tracker, state messages.State) (status api.Status[string]) {
	t.Helper()
	eventually(t, "the request is "+state.String(), func() bool {
		var err error
		status, err = tr.Lookup(t.Context(), "id")
		return err == nil && status.State == state
	})
	return status
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
