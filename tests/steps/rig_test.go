package steps

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Run(m)) }

// Most tests have one request.
const (
	id          = "order-1"
	fingerprint = "20 EUR"
	lease       = 15 * time.Second
)

type (
	options = api.TrackerOptions[string]
	work    = func(context.Context) (string, error)
	status  = api.Status[string]
)

var resumable = options{Resumable: true}

// rig is where a test's requests are kept; the location is empty for memory.
type rig struct {
	*testing.T
	location string
	bank     bank
}

type place func(*testing.T, func(*rig))

// Memory and SQLite run on synctest's clock. PostgreSQL has its own.
func inMemory(t *testing.T, test func(*rig)) {
	t.Run("memory", func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(&rig{T: t}) }) })
}

func onSQLite(t *testing.T, test func(*rig)) {
	t.Run("sqlite", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(&rig{T: t, location: filepath.Join(t.TempDir(), "app.db")}) })
	})
}

func onPostgres(t *testing.T, test func(*rig)) {
	t.Run("postgres", func(t *testing.T) { test(&rig{T: t, location: pgtest.URL(t)}) })
}

func each(places ...place) place {
	return func(t *testing.T, test func(*rig)) {
		for _, run := range places {
			run(t, test)
		}
	}
}

var (
	everywhere  = each(inMemory, onSQLite, onPostgres)
	onFakeClock = each(inMemory, onSQLite)
	onStores    = each(onSQLite, onPostgres)
)

// process is a runtime with connections of its own.
type process struct {
	*api.Tracker[string]
	r     *rig
	rt    *api.Runtime
	store *faultyStore
}

func (r *rig) open() storeopen.Store {
	r.Helper()
	opened, err := storeopen.Open(r.Context(), r.location, storeopen.Options{})
	r.ok(err)
	r.Cleanup(func() { _ = opened.Close() })
	return opened
}

func (r *rig) start(o options) *process {
	r.Helper()
	p := &process{r: r}
	if r.location != "" && o.Store == nil {
		p.store = &faultyStore{Store: r.open()}
		o.Store = p.store
	}
	p.rt = must(api.Start(api.Config{Node: "test"}))
	r.Cleanup(func() {
		p.store.mend()
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		r.ok(p.rt.Close(ctx))
	})
	p.Tracker = must(api.NewTracker(p.rt, "orders", o))
	return p
}

func (p *process) do(w work) (string, error) {
	outcome, err := p.Do(p.r.Context(), id, fingerprint, w)
	return outcome.Value, err
}

// begin is do on another goroutine.
func (p *process) begin(w work) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := p.do(w)
		done <- err
	}()
	return done
}

func (p *process) completes(w work, want string) {
	p.r.Helper()
	value, err := p.do(w)
	p.r.ok(err)
	p.r.equal("the value", value, want)
	p.r.equal("the value on record", p.is(messages.StateCompleted).Value, want)
}

func (p *process) halts(w work, reason ...string) status {
	p.r.Helper()
	_, err := p.do(w)
	p.r.fails(err, api.ErrHalted, reason...)
	return p.is(messages.StateHalted)
}

func (p *process) is(state messages.State) status {
	p.r.Helper()
	s, err := p.Lookup(p.r.Context(), id)
	if p.r.ok(err); s.State != state {
		p.r.Fatalf("the request is %v (%s), want %v", s.State, s.Reason, state)
	}
	return s
}

// hasSteps takes "name: state" for each step.
func (p *process) hasSteps(want ...string) {
	p.r.Helper()
	var got []string
	for _, step := range must(p.Steps(p.r.Context(), id)) {
		got = append(got, fmt.Sprint(step.Name, ": ", step.State))
	}
	p.r.equal("the steps", got, want)
}

func (p *process) await(state messages.State) status {
	p.r.Helper()
	p.r.eventually(func() bool { return must(p.Lookup(p.r.Context(), id)).State == state })
	return p.is(state)
}

// reconcile runs Reconcile until the function that it returns is called, or the test ends.
func (p *process) reconcile(o api.ReconcileOptions, settle func(context.Context, status) (string, error)) (stop func()) {
	ctx, cancel := context.WithCancel(p.r.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := p.Reconcile(ctx, settle, o); !errors.Is(err, context.Canceled) {
			p.r.Errorf("Reconcile returned %v", err)
		}
	}()
	stop = func() { cancel(); <-done }
	p.r.Cleanup(stop)
	return stop
}

func with(w work) func(context.Context, status) (string, error) {
	return func(ctx context.Context, _ status) (string, error) { return w(ctx) }
}

func (r *rig) eventually(holds func() bool) {
	r.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatal("what the test waits for did not happen")
		}
	}
}

func (r *rig) forbidden(context.Context) (string, error) {
	r.Error("something ran that must not")
	return "", nil
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) equal(what string, got, want any) {
	r.Helper()
	if !reflect.DeepEqual(got, want) {
		r.Errorf("%s: got %.300s, want %.300s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func (r *rig) fails(err, target error, parts ...string) {
	r.Helper()
	if !errors.Is(err, target) {
		r.Fatalf("got the error %v, want %v", err, target)
	}
	r.says(err.Error(), parts...)
}

func (r *rig) says(text string, parts ...string) {
	r.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			r.Errorf("%q lacks %q", text, part)
		}
	}
}

var errOutage = errors.New("the database is out of reach")

// faultyStore is a real store whose writes can be counted, and made to fail.
type faultyStore struct {
	storeopen.Store
	readOnly atomic.Bool
	writes   atomic.Int64
	// beforeHold and beforeHalt run once, ahead of the next such call.
	beforeHold, beforeHalt atomic.Pointer[func()]
}

func (f *faultyStore) mend() {
	if f != nil {
		f.readOnly.Store(false)
	}
}

func (f *faultyStore) write(hook *atomic.Pointer[func()], call func() (store.Record, error)) (store.Record, error) {
	if before := hook.Swap(nil); before != nil {
		(*before)()
	}
	if f.readOnly.Load() {
		return store.Record{}, errOutage
	}
	f.writes.Add(1)
	return call()
}

func (f *faultyStore) Claim(ctx context.Context, c store.Claim) (store.Record, error) {
	return f.write(&f.beforeHold, func() (store.Record, error) { return f.Store.Claim(ctx, c) })
}

func (f *faultyStore) Hold(ctx context.Context, c store.Claim) (store.Record, error) {
	return f.write(&f.beforeHold, func() (store.Record, error) { return f.Store.(store.Holder).Hold(ctx, c) })
}

func (f *faultyStore) Write(ctx context.Context, w store.Write) (store.Record, error) {
	hook := &f.beforeHalt
	if w.State != messages.StateHalted {
		hook = new(atomic.Pointer[func()])
	}
	return f.write(hook, func() (store.Record, error) { return f.Store.Write(ctx, w) })
}

func (f *faultyStore) Renew(ctx context.Context, name string, claims []store.Held, lease time.Duration) error {
	if f.readOnly.Load() {
		return errOutage
	}
	return f.Store.Renew(ctx, name, claims, lease)
}

func (f *faultyStore) Delete(ctx context.Context, d store.Delete) (int, error) {
	if f.readOnly.Load() {
		return 0, errOutage
	}
	return f.Store.Delete(ctx, d)
}
