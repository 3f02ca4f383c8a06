package api_test

import (
	"context"
	"errors"
	"iter"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errBoom = errors.New("boom")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// start returns a runtime that closes with the test, without waiting for work.
func start(t testing.TB) *api.Runtime { return startWith(t, api.Config{}) }

func startWith(t testing.TB, config api.Config) *api.Runtime {
	rt := must(api.Start(config))
	t.Cleanup(func() { _ = rt.Close(ended()) })
	return rt
}

func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func newCache[K comparable, V any](t testing.TB, rt *api.Runtime, load func(context.Context, K) (V, error), options api.CacheOptions[K, V]) *api.Cache[K, V] {
	t.Helper()
	cache, err := api.NewCache(rt, "cache", load, options)
	if err != nil {
		t.Fatal(err)
	}
	return cache
}

func newTracker(t testing.TB, options api.TrackerOptions[int]) (*api.Runtime, *api.Tracker[int]) {
	rt := start(t)
	return rt, must(api.NewTracker(rt, "tracker", options))
}

// bubble runs a test on synctest's clock.
func bubble(t *testing.T, name string, test func(t *testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

func isErr(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("error = %v, want %v", err, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

func returning[T any](value T, err error) func(context.Context) (T, error) {
	return func(context.Context) (T, error) { return value, err }
}

// later is a call on another goroutine.
type later[T any] struct {
	done  chan struct{}
	value T
	err   error
}

// begin starts the call, and returns once everything in the bubble is blocked.
func begin[T any](call func() (T, error)) *later[T] {
	l := &later[T]{done: make(chan struct{})}
	go func() {
		defer close(l.done)
		l.value, l.err = call()
	}()
	synctest.Wait()
	return l
}

func (l *later[T]) result() (T, error) {
	<-l.done
	return l.value, l.err
}

func (l *later[T]) pending() bool {
	synctest.Wait()
	select {
	case <-l.done:
		return false
	default:
		return true
	}
}

// gated is work that ends when the test says how.
type gated chan func() (int, error)

func (g gated) work(ctx context.Context) (int, error) {
	select {
	case end := <-g:
		return end()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

func (g gated) load(ctx context.Context, _ string) (int, error) { return g.work(ctx) }

func (g gated) end(how func() (int, error)) {
	g <- how
	synctest.Wait()
}

func (g gated) give(value int) { g.end(func() (int, error) { return value, nil }) }
func (g gated) fail(err error) { g.end(func() (int, error) { return 0, err }) }

func panics() (int, error) { panic("kaboom") }

func exits() (int, error) {
	runtime.Goexit()
	return 0, nil
}

// counting returns a loader whose values are 1, 2, 3 and so on.
func counting() func(context.Context, string) (int, error) {
	var mu sync.Mutex
	var count int
	return func(context.Context, string) (int, error) {
		mu.Lock()
		defer mu.Unlock()
		count++
		return count, nil
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func collect[T any](items iter.Seq2[T, error]) (all []T) {
	for item, err := range items {
		all = append(all, must(item, err))
	}
	return all
}

// record subscribes, and returns a function that takes the events so far.
func record(rt *api.Runtime, kinds ...messages.Kind) func() []messages.Event {
	var mu sync.Mutex
	var events []messages.Event
	rt.Subscribe(func(event messages.Event) {
		mu.Lock()
		defer mu.Unlock()
		events = append(events, event)
	}, kinds...)
	return func() (taken []messages.Event) {
		synctest.Wait()
		mu.Lock()
		defer mu.Unlock()
		taken, events = events, nil
		return taken
	}
}

type options = api.CacheOptions[string, int]

func getting(ctx context.Context, cache *api.Cache[string, int], key string) *later[int] {
	return begin(func() (int, error) { return cache.Get(ctx, key) })
}
