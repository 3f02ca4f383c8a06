package main

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/store"
)

// must is for calls that only a broken test or machine makes fail.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type place struct {
	City string
	Zoom int
}

type receipt struct {
	Charge string
	Cents  int64
	At     time.Time
}

// app is a service that runs beside the command.
type app struct {
	t        *testing.T
	location string
	rt       *api.Runtime
	store    storeopen.Store
	geocode  *api.Memo[place, []float64]
	payments *api.Tracker[receipt]
}

func newApp(t *testing.T) *app { return appOn(t, filepath.Join(t.TempDir(), "app.db")) }

// appOn fills the store with three entries, and a completed, a failed and a halted request.
func appOn(t *testing.T, location string) *app {
	a := &app{t: t, location: location, rt: must(api.Start(api.Config{Node: "web-1"}))}
	a.store = must(storeopen.Open(t.Context(), location, storeopen.Options{}))
	t.Cleanup(func() {
		if err := errors.Join(a.rt.Close(context.Background()), a.store.Close()); err != nil {
			t.Error(err)
		}
	})
	a.geocode = must(api.Memoize(a.rt, "geocode", func(_ context.Context, p place) ([]float64, error) {
		return []float64{float64(len(p.City)), 0.5}, nil
	}, api.CacheOptions[place, []float64]{Store: a.store, PerEntry: func(p place, _ []float64) api.EntryOptions {
		return api.EntryOptions{Tags: []string{p.City[:1]}}
	}}))
	a.look("Lima", "Lyon", "Oslo")
	a.payments = must(api.NewTracker(a.rt, "payments", api.TrackerOptions[receipt]{Store: a.store}))
	must(a.payments.Do(t.Context(), "paid", "", func(context.Context) (receipt, error) { return receipt{Charge: "ch_1", Cents: 250}, nil }))
	_, _ = a.payments.Do(t.Context(), "declined", "", func(context.Context) (receipt, error) { return receipt{}, errors.New("no funds") })
	halt(t, a.payments, "lost", "the bank timed out")
	return a
}

// look returns how many of the cities had to be computed.
func (a *app) look(cities ...string) int64 {
	before := a.geocode.Stats().Loads
	for _, city := range cities {
		must(a.geocode.Call(a.t.Context(), place{city, 3}))
	}
	return a.geocode.Stats().Loads - before
}

func halt[V any](t *testing.T, tracker *api.Tracker[V], id, reason string) *api.Claim[V] {
	_, claim, err := tracker.Track(t.Context(), id, "")
	must(0, errors.Join(err, claim.Halt(t.Context(), reason)))
	return claim
}

// replay fails if the request runs.
func replay[V any](t *testing.T, tracker *api.Tracker[V], id string) (V, error) {
	outcome, err := tracker.Do(t.Context(), id, "", func(context.Context) (none V, err error) {
		t.Errorf("%s ran again", id)
		return none, nil
	})
	return outcome.Value, err
}

func (a *app) records(name string) int64 {
	return must(store.Summarize(a.t.Context(), a.store, store.Query{Name: name})).Total.Records
}

func (a *app) file(content string) string {
	path := filepath.Join(a.t.TempDir(), "value")
	must(0, os.WriteFile(path, []byte(content), 0o600))
	return path
}

type result struct {
	t              *testing.T
	code           int
	stdout, stderr string
}

func invoke(t *testing.T, stdin string, args ...string) result {
	var stdout, stderr strings.Builder
	code := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return result{t, code, stdout.String(), stderr.String()}
}

// do runs a command on the app's store.
func (a *app) do(command string, args ...string) result {
	return invoke(a.t, "", append([]string{command, a.location}, args...)...)
}

// want checks the exit code, and that the output has the parts.
func (r result) want(code int, parts ...string) result {
	r.t.Helper()
	if r.code != code {
		r.t.Errorf("the exit code is %d, want %d; the output:\n%s%s", r.code, code, r.stdout, r.stderr)
	}
	for _, part := range parts {
		if !strings.Contains(r.stdout+r.stderr, part) {
			r.t.Errorf("the output lacks %q:\n%s%s", part, r.stdout, r.stderr)
		}
	}
	return r
}

func (r result) wantExactly(stdout string) {
	r.t.Helper()
	if r.want(exitOK); r.stdout != strings.TrimPrefix(stdout, "\n") {
		r.t.Errorf("got:\n%swant:%s", r.stdout, stdout)
	}
}

func decoded[T any](r result) (value T) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.want(exitOK).stdout), &value); err != nil {
		r.t.Fatalf("%v in:\n%s", err, r.stdout)
	}
	return value
}

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
