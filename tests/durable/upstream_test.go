package durable

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func failing(context.Context, string) (string, error) { return "", errInjected }

func (s *service) loading(load func(context.Context, string) (string, error), options wordOptions) *words {
	options.Store = s.store
	return must(api.NewCache(s.Runtime, "upper", load, options))
}

func TestAStaleValueComesFromTheStore(t *testing.T) {
	priced := func(key, _ string) api.EntryOptions { return api.EntryOptions{Tags: []string{key}, Cost: 0.25} }
	stale := wordOptions{MaxAge: time.Minute, StaleFor: time.Hour, SoftTimeout: time.Second, ErrorBackoff: time.Minute, BreakAfter: 1, PerEntry: priced}
	withStale := func(name string, test func(t *testing.T, path string)) {
		t.Run(name, func(t *testing.T) {
			onFile(t, func(t *testing.T, path string) {
				first := start(t, path)
				get(t, first.upper(stale), "a", "b", "c")
				first.stop(t)
				time.Sleep(2 * time.Minute)
				test(t, path)
			})
		})
	}
	withStale("after a failure, and while the breaker is open", func(t *testing.T, path string) {
		cache := start(t, path).loading(failing, stale)
		for _, key := range []string{"a", "b", "a"} {
			entry := must(cache.GetEntry(t.Context(), key))
			equal(t, "the entry", []any{entry.Value, entry.Stale, entry.MaxAge, entry.Cost}, []any{strings.ToUpper(key), true, time.Minute, 0.25})
		}
		equal(t, "a batch", must(cache.GetMany(t.Context(), []string{"c"}, nil)), map[string]string{"c": "C"})
		_, err := cache.Get(t.Context(), "cold")
		wantError(t, err, api.ErrOverloaded, "BreakAfter")
		equal(t, "loads", cache.Stats().Loads, 1)
		for entry, err := range cache.Entries(t.Context()) {
			t.Errorf("%q is listed: %v", entry.Key, err)
		}
	})
	withStale("when the reload is slow", func(t *testing.T, path string) {
		cache := start(t, path).loading(func(context.Context, string) (string, error) { time.Sleep(5 * time.Second); return "new", nil }, stale)
		equal(t, "the value", must(cache.Get(t.Context(), "a")), "A")
		time.Sleep(5 * time.Second)
		equal(t, "the value", must(cache.Get(t.Context(), "a")), "new")
	})
	withStale("but not past StaleFor, nor once that is off", func(t *testing.T, path string) {
		_, err := start(t, path).loading(failing, wordOptions{PerEntry: priced}).Get(t.Context(), "a")
		wantError(t, err, errInjected)
		time.Sleep(time.Hour)
		_, err = start(t, path).loading(failing, stale).Get(t.Context(), "b")
		wantError(t, err, errInjected)
	})
	withStale("unless another process has learned that it is gone", func(t *testing.T, path string) {
		here := start(t, path).loading(failing, stale)
		must(here.Get(t.Context(), "a"))
		_, err := start(t, path).loading(func(context.Context, string) (string, error) { return "", api.ErrNotFound }, stale).Get(t.Context(), "a")
		wantError(t, err, api.ErrNotFound)
		time.Sleep(time.Second)
		_, err = here.Get(t.Context(), "a")
		wantError(t, err, errInjected)
	})
	withStale("for a batch whose key hangs in another process", func(t *testing.T, path string) {
		hanging := start(t, path).loading(func(context.Context, string) (string, error) { time.Sleep(20 * time.Second); return "", errInjected }, stale)
		must(hanging.Get(t.Context(), "a"))
		impatient := stale
		impatient.SoftTimeout, impatient.LoadTimeout = 0, 5*time.Second
		equal(t, "the values", must(start(t, path).upper(impatient).GetMany(t.Context(), []string{"a"}, nil)), map[string]string{"a": "A"})
	})
	withStale("unless another process has invalidated it", func(t *testing.T, path string) {
		here, there := start(t, path).loading(failing, stale), start(t, path).upper(stale)
		for _, key := range []string{"a", "b", "c"} {
			must(here.Get(t.Context(), key))
		}
		must(there.InvalidateTag(t.Context(), "a"))
		must(there.InvalidateFunc(t.Context(), func(e api.Entry[string, string]) bool { return e.Key == "b" }))
		time.Sleep(time.Second)
		for _, key := range []string{"a", "b"} {
			_, err := here.Get(t.Context(), key)
			wantError(t, err, errInjected)
		}
		equal(t, "the value that did not match", must(here.Get(t.Context(), "c")), "C")
	})
}

func TestStoredValuesDoNotWaitForMaxLoads(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		get(t, start(t, path).upper(wordOptions{}), "a", "b")
		var calls atomic.Int64
		cache := start(t, path).loading(func(_ context.Context, key string) (string, error) {
			calls.Add(1)
			time.Sleep(time.Minute)
			return key, nil
		}, wordOptions{MaxLoads: 1})
		var callers sync.WaitGroup
		for _, key := range []string{"x", "y", "z"} {
			callers.Go(func() { must(cache.Get(t.Context(), key)) })
		}
		synctest.Wait()
		began := time.Now()
		get(t, cache, "a")
		equal(t, "a batch", must(cache.GetMany(t.Context(), []string{"b"}, nil)), map[string]string{"b": "B"})
		equal(t, "the wait, calls and queued loads", []int64{int64(time.Since(began) / time.Second), calls.Load(), cache.Stats().QueuedLoads}, []int64{0, 1, 2})
		callers.Wait()
	})
}

func TestLoadManyLoadsEachKeyOnceAcrossProcesses(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		var calls, loaded atomic.Int64
		options := wordOptions{MaxLoads: 2, BatchSize: 20, LoadMany: func(_ context.Context, keys []string) ([]string, error) {
			calls.Add(1)
			loaded.Add(int64(len(keys)))
			time.Sleep(time.Second)
			return keys, nil
		}}
		var callers sync.WaitGroup
		for _, cache := range []*words{start(t, path).loading(nil, options), start(t, path).loading(nil, options)} {
			for i := range 100 {
				callers.Go(func() { equal(t, "the value", must(cache.Get(t.Context(), fmt.Sprint(i))), fmt.Sprint(i)) })
			}
		}
		callers.Wait()
		equal(t, "keys loaded", loaded.Load(), 100)
		if calls.Load() > 15 {
			t.Errorf("%d calls for five batches in each of two processes", calls.Load())
		}
	})
}

func TestJitterIsStoredWithItsValue(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		options, keys := wordOptions{RefreshAfter: 100 * time.Second, Jitter: 1}, strings.Split("abcdefghijklmnopqrstuvwxyz0123456789", "")
		get(t, start(t, path).upper(options), keys...)
		time.Sleep(50 * time.Second)
		cache := start(t, path).upper(options)
		get(t, cache, keys...)
		time.Sleep(time.Second)
		if stats := cache.Stats(); stats.Refreshes == 0 || stats.Refreshes == 36 || stats.Loads != stats.Refreshes {
			t.Errorf("%d refreshes made %d loads, of 36 keys that are half way", stats.Refreshes, stats.Loads)
		}
	})
}

func TestMaxStoreBytesEvictsTheColdestEntries(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		const limit = 50_000
		s := start(t, path)
		tracker := s.tracker(api.TrackerOptions[string]{})
		must(tracker.Do(t.Context(), "order", "", returning("receipt")))
		noise := func(context.Context, string) (string, error) {
			data := make([]byte, 1000)
			_, _ = rand.NewChaCha8([32]byte{}).Read(data)
			return string(data), nil
		}
		options := wordOptions{MaxStoreBytes: limit, PerEntry: func(key, _ string) api.EntryOptions { return api.EntryOptions{Permanent: key == "1"} }}
		cache, replica := s.loading(noise, options), start(t, path).loading(noise, options)
		must(replica.Get(t.Context(), "2"))
		for i := range 200 {
			must(cache.Get(t.Context(), fmt.Sprint(i)))
			must(cache.Get(t.Context(), "0"))
			time.Sleep(100 * time.Millisecond)
		}
		time.Sleep(2 * time.Second)
		usage := must(store.Summarize(t.Context(), s.store, store.Query{Name: "upper"})).Total
		if size := usage.ArgsBytes + usage.ValueBytes; size > limit || size < limit*8/10 {
			t.Errorf("the cache has %d bytes in the store", size)
		}
		equal(t, "entries kept and evicted", usage.Records+cache.Stats().StoreEvictions+replica.Stats().StoreEvictions, 200)
		kept := map[string]bool{}
		for entry, err := range cache.Entries(t.Context()) {
			ok(t, err)
			kept[entry.Key] = true
		}
		equal(t, "the hot, permanent, newest and cold keys are kept", []bool{kept["0"], kept["1"], kept["199"], kept["2"], kept["140"]}, []bool{true, true, true, false, false})
		equal(t, "copies without a row", []int64{cache.Stats().Entries, replica.Stats().Entries}, []int64{usage.Records, 0})
		equal(t, "the request", must(tracker.Do(t.Context(), "order", "", forbidden[string](t))).Value, "receipt")
	})
}

func TestAValueThatWouldFillTheStoreEvictsNothing(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		huge := make([]byte, 9500)
		_, _ = rand.NewChaCha8([32]byte{}).Read(huge)
		options, keys := wordOptions{MaxStoreBytes: 10_000}, numbered(40)
		cache := start(t, path).upper(options)
		get(t, cache, keys...)
		time.Sleep(time.Second)
		must(cache.GetOrCompute(t.Context(), "huge", returning(string(huge))))
		wantError(t, cache.Set(t.Context(), "set", string(huge)), api.ErrStore, "MaxStoreBytes")
		ok(t, cache.Maintain(t.Context()))
		_, inMemory := cache.Peek("huge")
		equal(t, "in memory", inMemory, true)
		equal(t, "errors and evictions", []int64{cache.Stats().StoreErrors, cache.Stats().StoreEvictions}, []int64{2, 0})
		equal(t, "loads in another process", get(t, start(t, path).upper(options), keys...), 0)
	})
}

// heldCodec decodes once it is released.
type heldCodec struct{ release chan struct{} }

func (heldCodec) Marshal(value string) ([]byte, error) { return []byte(value), nil }

func (c heldCodec) Unmarshal(data []byte) (string, error) {
	<-c.release
	return string(data), nil
}

func TestOnRemoveSeesAStaleCopyThatAnInvalidationOvertook(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		codec := heldCodec{make(chan struct{})}
		options := wordOptions{MaxAge: time.Minute, StaleFor: time.Hour, Codec: codec}
		get(t, start(t, path).upper(options), "a")
		time.Sleep(2 * time.Minute)
		var removed []string
		options.OnRemove = func(_, value string, _ messages.Cause) { removed = append(removed, value) }
		cache := start(t, path).loading(failing, options)
		var reading sync.WaitGroup
		reading.Go(func() {
			_, err := cache.Get(t.Context(), "a")
			wantError(t, err, errInjected, "")
		})
		synctest.Wait()
		must(cache.Invalidate(t.Context(), "a"))
		close(codec.release)
		reading.Wait()
		ok(t, cache.Maintain(t.Context()))
		equal(t, "removed", removed, []string{"A"})
	})
}
