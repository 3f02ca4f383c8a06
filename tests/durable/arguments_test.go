package durable

import (
	"bytes"
	"context"
	"iter"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

type report struct {
	Tenant string
	Where  any
}

// loggedReport can be keyed, but not stored whole.
type loggedReport struct {
	Tenant string
	Log    func()
}

func (r loggedReport) CacheKey() any { return r.Tenant }

func one[A any](context.Context, A) (int, error) { return 1, nil }

func TestAnEntryWhoseKeyIsLostIsNeverShownAsZero(t *testing.T) {
	type entries interface {
		Entries(context.Context) iter.Seq2[api.Entry[report, int], error]
		InvalidateFunc(context.Context, func(api.Entry[report, int]) bool) (int, error)
	}
	for name, open := range map[string]func(*service) (entries, func(context.Context, report) (int, error)){
		"memo": func(s *service) (entries, func(context.Context, report) (int, error)) {
			memo := must(api.Memoize(s.Runtime, "reports", one[report], api.CacheOptions[report, int]{Store: s.store}))
			return memo, memo.Call
		},
		"cache": func(s *service) (entries, func(context.Context, report) (int, error)) {
			cache := must(api.NewCache(s.Runtime, "reports", one[report], api.CacheOptions[report, int]{Store: s.store}))
			return cache, cache.Get
		},
	} {
		t.Run(name, func(t *testing.T) {
			onFile(t, func(t *testing.T, path string) {
				type quarter int
				first := start(t, path)
				_, call := open(first)
				must(call(t.Context(), report{"a", quarter(time.March)}))
				must(call(t.Context(), report{"b", 3}))
				// This makes it the entry of a program with a type that this one lacks.
				for _, row := range first.records(t, store.Query{}) {
					if old := row.Key; bytes.Contains(old, []byte("quarter")) {
						row.Key = bytes.ReplaceAll(old, []byte("quarter"), []byte("missing"))
						must(first.store.Write(t.Context(), store.Write{Content: row.Content}))
						must(first.store.Delete(t.Context(), store.Delete{Name: row.Name, Key: old}))
					}
				}
				first.stop(t)

				reports, _ := open(start(t, path))
				var listed []report
				var last error
				for entry, err := range reports.Entries(t.Context()) {
					if last = err; err == nil {
						listed = append(listed, entry.Key)
					}
				}
				equal(t, "listed", listed, []report{{"b", 3}})
				wantError(t, last, api.ErrStore, "1 entries are not listed")
				equal(t, "removed", must(reports.InvalidateFunc(t.Context(), func(e api.Entry[report, int]) bool { return e.Key.Tenant == "a" })), 1)
				equal(t, "rows", storedRows(t, path), 1)
			})
		})
	}
}

func TestAnArgumentThatOnlyMemoryHasIsTested(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s := start(t, path)
		memo := must(api.Memoize(s.Runtime, "reports", one[loggedReport], api.CacheOptions[loggedReport, int]{Store: s.store}))
		must(memo.Call(t.Context(), loggedReport{Tenant: "a"}))
		must(memo.Call(t.Context(), loggedReport{Tenant: "b"}))
		equal(t, "removed", must(memo.InvalidateFunc(t.Context(), func(e api.Entry[loggedReport, int]) bool { return e.Key.Tenant == "a" })), 1)
		equal(t, "rows", storedRows(t, path), 1)
	})
}

func TestALargePlainArgumentIsStoredCompressed(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		key := strings.Repeat("x", 1_000_000)
		s := start(t, path)
		get(t, s.upper(wordOptions{}), key)
		if size := query(t, path, "SELECT max(args_size + length(long_key)) FROM keyactor_records"); size > 1000 {
			t.Errorf("the key takes %d bytes", size)
		}
		restarted := start(t, path).upper(wordOptions{})
		equal(t, "computed", get(t, restarted, key), 0)
		equal(t, "removed", must(restarted.InvalidateFunc(t.Context(), func(e api.Entry[string, string]) bool { return e.Key == key })), 1)
		equal(t, "computed", get(t, start(t, path).upper(wordOptions{}), key), 1)
	})
}

func TestInvalidateStoredTestsTheEntriesOfEachVersion(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		computed := func() (total int) {
			for _, version := range []string{"1", "2"} {
				total += get(t, start(t, path).upper(wordOptions{Version: version}), "a", "b")
			}
			return total
		}
		computed()
		s := start(t, path)
		equal(t, "removed", must(s.InvalidateStored(t.Context(), s.store, func(e api.StoredEntry) bool { return string(e.Argument) == `"a"` })), 2)
		equal(t, "computed", computed(), 2)
	})
}
