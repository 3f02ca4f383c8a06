package storetest

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
)

func (h handle) cursor() string {
	h.t.Helper()
	changes, cursor, err := h.Changes(h.ctx, "")
	h.must(err)
	if len(changes) > 0 || cursor == "" {
		h.t.Fatalf("the empty cursor gave %d changes and the cursor %q", len(changes), cursor)
	}
	return cursor
}

// changes makes one call and leaves out hints.
func (h handle) changes(cursor string) ([]store.Change, string) {
	h.t.Helper()
	changes, next, err := h.Changes(h.ctx, cursor)
	h.must(err)
	return slices.DeleteFunc(changes, func(c store.Change) bool { return c.Kind == store.ChangedClaim }), next
}

// covers reports whether one of the changes is want, or stands for it.
func covers(changes []store.Change, want store.Change) bool {
	return slices.ContainsFunc(changes, func(c store.Change) bool {
		if c.Name != want.Name {
			return false
		}
		if c.Kind == store.ChangedAll && (c.Origin == "" || c.Origin == want.Origin) {
			return true
		}
		return c.Kind == want.Kind && bytes.Equal(c.Key, want.Key) && c.Tag == want.Tag && c.Origin == want.Origin
	})
}

var changeChecks = []check{
	{"SetsAndDeletesAreLogged", func(t *testing.T, a, b handle) {
		cursor := b.cursor()
		expect := func(want store.Change) {
			t.Helper()
			var got []store.Change
			if got, cursor = b.changes(cursor); len(got) == 0 || !covers(got, want) {
				t.Fatalf("the changes are %+v, want %+v", got, want)
			}
		}
		_, err := a.Write(a.ctx, store.Write{Content: entry(odd, "t"), Origin: "set" + odd})
		a.must(err)
		expect(store.Change{Kind: store.ChangedKey, Name: name, Key: []byte(odd), Origin: "set" + odd})
		a.write(store.Content{Name: name, Key: []byte(odd)}, "")
		expect(store.Change{Kind: store.ChangedKey, Name: name, Key: []byte(odd)})
		a.remove(store.Delete{Name: name, Key: []byte("absent"), Origin: "key"})
		expect(store.Change{Kind: store.ChangedKey, Name: name, Key: []byte("absent"), Origin: "key"})
		a.remove(store.Delete{Name: name, Tag: odd, Origin: "tag"})
		expect(store.Change{Kind: store.ChangedTag, Name: name, Tag: odd, Origin: "tag"})
		b.remove(store.Delete{Name: other, Origin: "all"})
		expect(store.Change{Kind: store.ChangedAll, Name: other, Origin: "all"})
	}},
	{"NothingElseIsLoggedAndWaitingEnds", func(t *testing.T, a, b handle) {
		a.write(entry("before", "t"), "")
		cursor := b.cursor()
		a.put(request("request", "t", completed))
		a.conflict(entry("request", "set"), "")
		a.put(entry("k", "t"))
		a.touch("k", 1, 0)
		a.prune("", 10)
		inTime(t, func(string, time.Duration) bool {
			start := time.Now()
			var got []store.Change
			if got, cursor = b.changes(cursor); len(got) > 0 {
				t.Fatalf("the changes are %+v, want none", got)
			}
			return time.Since(start) < 750*time.Millisecond
		})
	}},
	{"CursorsCanBeReusedAndSurvivePruning", func(t *testing.T, a, b handle) {
		cursor := a.cursor()
		a.write(entry("k", "t"), "")
		a.prune("", 10)
		for _, h := range []handle{a, b} {
			got, _ := h.changes(cursor)
			equal(t, "whether the change was found", covers(got, store.Change{Kind: store.ChangedKey, Name: name, Key: []byte("k")}), true)
		}
	}},
	{"OneCallReturnsTheWholeBacklog", func(t *testing.T, a, b handle) {
		cursor := b.cursor()
		a.fill(many/2, func(key string) store.Content { return entry(key, "t") })
		got, _ := b.changes(cursor)
		for _, key := range numbers(many / 2) {
			if !covers(got, store.Change{Kind: store.ChangedKey, Name: name, Key: []byte(key)}) {
				t.Fatalf("the change of %q is missing", key)
			}
		}
	}},
}
