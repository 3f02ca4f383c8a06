package durable

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

func TestValuesOutliveARestart(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		first := start(t, path)
		cache := first.upper(wordOptions{})
		equal(t, "loads", get(t, cache, "a", "b", "a"), 2)
		ok(t, cache.Set(t.Context(), "c", "C"))
		first.stop(t)

		cache = start(t, path).upper(wordOptions{})
		equal(t, "loads after the restart", get(t, cache, "a", "b", "c"), 0)
		equal(t, "store hits", cache.Stats().StoreHits, 3)
	})
}

func TestGetManyLoadsOnlyWhatTheStoreLacks(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		get(t, start(t, path).upper(wordOptions{}), "a", "b")
		values, err := start(t, path).upper(wordOptions{}).GetMany(t.Context(), []string{"a", "b", "c"},
			func(_ context.Context, missing []string) (map[string]string, error) {
				equal(t, "missing", missing, []string{"c"})
				return map[string]string{"c": "C"}, nil
			})
		ok(t, err)
		equal(t, "values", values, map[string]string{"a": "A", "b": "B", "c": "C"})
		equal(t, "rows", storedRows(t, path), 3)
	})
}

func TestEvictionLeavesTheValueAndItsHitsInTheStore(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s := start(t, path)
		cache := s.upper(wordOptions{MaxEntries: 2})
		keys := strings.Split("abcdefghij", "")
		get(t, cache, keys...)
		ok(t, cache.Maintain(t.Context()))
		equal(t, "entries in memory", cache.Stats().Entries, 2)
		equal(t, "loads of evicted keys", get(t, cache, keys...), 0)
		ok(t, cache.Maintain(t.Context()))
		equal(t, "hits", must(store.Summarize(t.Context(), s.store, store.Query{})).Total.Hits, 10)
	})
}

func TestAnEntryKeepsItsTermsAndHistory(t *testing.T) {
	type search struct {
		Words []string
		Page  int
	}
	newMemo := func(s *service) *api.Memo[search, int] {
		return must(api.Memoize(s.Runtime, "search", func(_ context.Context, q search) (int, error) { return q.Page, nil },
			api.CacheOptions[search, int]{Store: s.store, MaxIdle: time.Hour, PerEntry: func(q search, _ int) api.EntryOptions {
				return api.EntryOptions{MaxAge: 2 * time.Hour, Tags: q.Words}
			}}))
	}
	onFile(t, func(t *testing.T, path string) {
		first, q, created := start(t, path), search{[]string{"blue", "red"}, 7}, time.Now()
		memo := newMemo(first)
		for range 4 {
			must(memo.Call(t.Context(), q))
			time.Sleep(100 * time.Millisecond)
		}
		equal(t, "writes of hits before Close", first.store.touches.Load(), 0)
		first.stop(t)

		var entries []api.Entry[search, int]
		for entry, err := range newMemo(start(t, path)).Entries(t.Context()) {
			ok(t, err)
			entry.CreatedAt, entry.LastHit, entry.ExpiresAt = entry.CreatedAt.UTC(), entry.LastHit.UTC(), entry.ExpiresAt.UTC()
			entries = append(entries, entry)
		}
		lastHit := created.Add(300 * time.Millisecond).UTC()
		equal(t, "entries", entries, []api.Entry[search, int]{{
			Key: q, Value: 7, Hits: 3, CreatedAt: created.UTC(), LastHit: lastHit, ExpiresAt: lastHit.Add(time.Hour),
			MaxAge: 2 * time.Hour, MaxIdle: time.Hour, Tags: q.Words, Size: 44,
		}})
	})
}

func TestHitsAreWrittenInBatchesAndOnlyForEntriesThatWereRead(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s := start(t, path)
		cache := s.upper(wordOptions{})
		get(t, cache, "a", "b", "unread")
		for round := range int64(2) {
			for range 500 {
				get(t, cache, "a", "b")
			}
			equal(t, "writes on the hit path", s.store.touches.Load(), round)
			time.Sleep(6 * time.Second)
			equal(t, "keys written", s.store.touchedKeys.Load(), 2*(round+1))
			equal(t, "hits", must(store.Summarize(t.Context(), s.store, store.Query{})).Total.Hits, 1000*(round+1))
		}
	})
}

func TestHitsOnAReplacedValueDoNotCountForTheNewOne(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s := start(t, path)
		cache := s.upper(wordOptions{})
		get(t, cache, "a", "a", "a")
		ok(t, cache.Set(t.Context(), "a", "A"))
		get(t, cache, "a")
		ok(t, cache.Maintain(t.Context()))
		equal(t, "hits", s.records(t, store.Query{})[0].Hits, 1)
	})
}

func TestAnEntryThatIsHotInMemoryStaysOnDisk(t *testing.T) {
	for name, options := range map[string]wordOptions{
		"MaxIdle":  {MaxIdle: time.Second},
		"PerEntry": {PerEntry: func(string, string) api.EntryOptions { return api.EntryOptions{MaxIdle: time.Second} }},
	} {
		t.Run(name, func(t *testing.T) {
			onFile(t, func(t *testing.T, path string) {
				cache := start(t, path).upper(options)
				get(t, cache, "hot", "cold")
				for range 10 {
					time.Sleep(600 * time.Millisecond)
					get(t, cache, "hot")
				}
				other := start(t, path).upper(options)
				equal(t, "loads of the hot key", get(t, other, "hot"), 0)
				equal(t, "loads of the cold key", get(t, other, "cold"), 1)
			})
		})
	}
}

func TestDeadlinesHoldAcrossRestarts(t *testing.T) {
	for name, test := range map[string]struct {
		before, after wordOptions
		down, up      time.Duration
		loads         int
	}{
		"within the default idle limit": {down: 71 * time.Hour},
		"past the default idle limit":   {down: 72 * time.Hour, loads: 1},
		"within the default age":        {before: wordOptions{MaxIdle: api.Forever}, down: 167 * time.Hour},
		"past the default age":          {before: wordOptions{MaxIdle: api.Forever}, down: 168 * time.Hour, loads: 1},
		"age is not reset by a restart": {before: wordOptions{MaxAge: time.Hour}, down: time.Hour - time.Second, up: time.Second, loads: 1},
		"a lowered age applies":         {after: wordOptions{MaxAge: time.Minute}, down: time.Minute, loads: 1},
		"no limits":                     {wordOptions{MaxAge: api.Forever, MaxIdle: api.Forever}, wordOptions{MaxAge: api.Forever}, 9999 * time.Hour, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			onFile(t, func(t *testing.T, path string) {
				first := start(t, path)
				get(t, first.upper(test.before), "a")
				first.stop(t)
				time.Sleep(test.down)
				cache := start(t, path).upper(test.after)
				if test.up > 0 {
					equal(t, "loads before the deadline", get(t, cache, "a"), 0)
					time.Sleep(test.up)
				}
				equal(t, "loads", get(t, cache, "a"), test.loads)
			})
		})
	}
}

func TestARefreshReachesTheStore(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		options := wordOptions{RefreshAfter: time.Second}
		first, second := start(t, path).upper(options), start(t, path).upper(options)
		must(first.GetOrCompute(t.Context(), "a", returning("old")))
		must(second.Get(t.Context(), "a"))
		// Not at the first prune: a refresh that met its lock would sleep, and Wait would return early.
		time.Sleep(1333 * time.Millisecond)
		for _, cache := range []*words{first, second} {
			equal(t, "the value while it is refreshed", must(cache.Get(t.Context(), "a")), "old")
			synctest.Wait()
			get(t, cache, "a")
		}
		equal(t, "loads of the second process", second.Stats().Loads, 0)
	})
}

func TestNotFoundIsRememberedAndErrorsAreNot(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		options := wordOptions{NotFoundAge: time.Second}
		cache := start(t, path).upper(options)
		for key, answer := range map[string]error{"absent": api.ErrNotFound, "broken": errInjected} {
			_, err := cache.GetOrCompute(t.Context(), key, func(context.Context) (string, error) { return "", answer })
			wantError(t, err, answer)
		}
		other, began := start(t, path).upper(options), time.Now()
		_, err := other.Get(t.Context(), "absent")
		wantError(t, err, api.ErrNotFound)
		equal(t, "loads of the key that failed", get(t, other, "broken"), 1)
		equal(t, "the wait for its claim", time.Since(began), 0)
		time.Sleep(time.Second)
		equal(t, "loads once that is forgotten", get(t, other, "absent"), 1)
	})
}

func TestACacheComputesWithoutItsStore(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s := start(t, path)
		cache := s.upper(wordOptions{})
		for key, fault := range map[string]interface{ Store(bool) }{"r": &s.store.failReads, "c": &s.store.failClaims, "w": &s.store.failWrites} {
			before := cache.Stats().StoreErrors
			fault.Store(true)
			equal(t, "loads of "+key, get(t, cache, key, key), 1)
			fault.Store(false)
			if cache.Stats().StoreErrors == before {
				t.Errorf("the failure for %q was not counted", key)
			}
		}
		s.store.failWrites.Store(true)
		if err := cache.Set(t.Context(), "s", "S"); !errors.Is(err, api.ErrStore) || get(t, cache, "s") != 0 {
			t.Errorf("Set must keep the value here and report the store: %v", err)
		}
		equal(t, "cleared from memory alone", must(cache.Clear(t.Context())), 4)
	})
}

type request struct {
	URL      string
	Progress func()
}

func (r *request) CacheKey() any { return r.URL }

func TestSizeOnAnArgumentThatCouldNotBeStoredDoesNotBreakTheKey(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		for range 2 {
			s := start(t, path)
			memo := must(api.Memoize(s.Runtime, "fetch", func(_ context.Context, r *request) (string, error) { return r.URL, nil },
				api.CacheOptions[*request, string]{Store: s.store, Size: func(r *request, _ string) int64 { return int64(len(r.URL)) }}))
			value, err := memo.Call(t.Context(), &request{URL: "a"})
			ok(t, err)
			equal(t, "value", value, "a")
		}
	})
}
