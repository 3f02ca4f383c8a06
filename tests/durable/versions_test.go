package durable

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

func numbered(n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprint("k", i))
	}
	return keys
}

func TestVersionsShareAStore(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		keys, loads := numbered(100), 0
		var versions []*words
		for _, version := range []string{"", "2", "3"} {
			versions = append(versions, start(t, path).upper(wordOptions{Version: version, MaxEntries: 10}))
		}
		for range 3 {
			for _, cache := range versions {
				loads += get(t, cache, keys...)
			}
		}
		equal(t, "loads", loads, 300)
		for _, cache := range versions {
			listed := map[string]bool{}
			for entry, err := range cache.Entries(t.Context()) {
				ok(t, err)
				equal(t, "listed before", listed[entry.Key], false)
				listed[entry.Key] = entry.Value == strings.ToUpper(entry.Key)
			}
			equal(t, "listed", len(listed), 100)
		}
	})
}

func TestAnInvalidationReachesEveryVersion(t *testing.T) {
	ctx := context.Background()
	for name, invalidate := range map[string]func(*words) (int, error){
		"key": func(c *words) (int, error) { return c.Invalidate(ctx, "a") },
		"tag": func(c *words) (int, error) { return c.InvalidateTag(ctx, "a") },
		"predicate": func(c *words) (int, error) {
			return c.InvalidateFunc(ctx, func(e api.Entry[string, string]) bool { return e.Key == "a" })
		},
	} {
		for by := range 3 {
			t.Run(fmt.Sprint(name, " by version ", by), func(t *testing.T) {
				onFile(t, func(t *testing.T, path string) {
					open := func(version int) *words {
						return start(t, path).upper(wordOptions{Version: fmt.Sprint(version), PerEntry: tagByInitial})
					}
					// The first has the main rows, the second has side rows, and the third has none.
					running := []*words{open(0), open(1), open(2)}
					get(t, running[0], "a", "b")
					get(t, running[1], "a", "b")
					must(invalidate(running[by]))
					time.Sleep(time.Second)
					for version, cache := range running[:2] {
						_, inMemory := cache.Peek("a")
						equal(t, "in memory", inMemory, false)
						restarted := open(version)
						equal(t, "loads of the key", get(t, restarted, "a"), 1)
						equal(t, "loads of another key", get(t, restarted, "b"), 0)
					}
				})
			})
		}
	}
}

func TestAPredicateRemovesWhatItCannotRead(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		words := start(t, path).upper(wordOptions{})
		get(t, words, "a")
		s := start(t, path)
		lengths := must(api.NewCache(s.Runtime, "upper", one[string], api.CacheOptions[string, int]{Store: s.store}))
		equal(t, "removed", must(lengths.InvalidateFunc(t.Context(), func(api.Entry[string, int]) bool { return false })), 0)
		time.Sleep(time.Second)
		equal(t, "loads", get(t, words, "a"), 1)
	})
}

func TestARefreshLeavesOtherVersionsTheirValues(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		refreshing := start(t, path).upper(wordOptions{Version: "1", RefreshAfter: time.Second})
		get(t, refreshing, "a")
		get(t, start(t, path).upper(wordOptions{Version: "2"}), "a")
		time.Sleep(time.Second)
		get(t, refreshing, "a")
		time.Sleep(time.Second)
		equal(t, "loads of the first", refreshing.Stats().Loads, 2)
		equal(t, "loads of the second", get(t, start(t, path).upper(wordOptions{Version: "2"}), "a"), 0)
	})
}

func TestAKeyWithNoRoomForAVersionIsStillStored(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		key := strings.Repeat("k", store.MaxKeySize-10)
		get(t, start(t, path).upper(wordOptions{Version: "1"}), key)
		equal(t, "loads", get(t, start(t, path).upper(wordOptions{Version: "2"}), key), 1)
		equal(t, "loads after a restart", get(t, start(t, path).upper(wordOptions{Version: "2"}), key), 0)
	})
}
