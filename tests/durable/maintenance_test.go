package durable

import (
	"crypto/rand"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

func TestMaintenanceRunsByItself(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s := start(t, path)
		get(t, s.upper(wordOptions{MaxAge: 2 * time.Second}), "a", "b")
		must(s.tracker(api.TrackerOptions[string]{Retention: 2 * time.Second}).Do(t.Context(), "a", "", returning("")))
		time.Sleep(3 * time.Second)
		equal(t, "rows between rounds", storedRows(t, path), 3)
		time.Sleep(time.Minute)
		equal(t, "rows", storedRows(t, path), 0)
	})
}

func TestMaintainGivesAllFreeSpaceBack(t *testing.T) {
	path := newPath(t)
	s := start(t, path)
	cache := must(api.NewCache(s.Runtime, "blobs", nil, api.CacheOptions[int, []byte]{Store: s.store}))
	resume := cache.PauseMaintenance()
	// This takes more than one step of compaction, and no pruning.
	blob := make([]byte, 1<<20)
	must(rand.Read(blob))
	for key := range 10 {
		ok(t, cache.Set(t.Context(), key, blob))
	}
	must(cache.Clear(t.Context()))
	before := sizeOnDisk(path)
	ok(t, resume(t.Context()))
	equal(t, "free pages", query(t, path, "PRAGMA freelist_count"), 0)
	if after := sizeOnDisk(path); before < 10<<20 || after > 1<<20 {
		t.Errorf("the files went from %d to %d bytes", before, after)
	}
}

func TestPausedMaintenanceRunsOnceAtTheEnd(t *testing.T) {
	onFile(t, func(t *testing.T, path string) {
		s := start(t, path)
		cache := s.upper(wordOptions{MaxAge: time.Millisecond})
		outer, inner := cache.PauseMaintenance(), cache.PauseMaintenance()
		get(t, cache, "a", "b")
		time.Sleep(2 * time.Second)
		ok(t, inner(t.Context()))
		ok(t, inner(t.Context()))
		equal(t, "rows and prunes while paused", [2]int{storedRows(t, path), int(s.store.prunes.Load())}, [2]int{2, 0})
		ok(t, outer(t.Context()))
		equal(t, "rows and prunes afterwards", [2]int{storedRows(t, path), int(s.store.prunes.Load())}, [2]int{0, 1})
	})
}

func TestOneStoreIsSummarizedAndSampledByName(t *testing.T) {
	s := start(t, newPath(t))
	cache := s.upper(wordOptions{})
	get(t, cache, "a", strings.Repeat("b", 1000))
	tracker := s.tracker(api.TrackerOptions[string]{})
	for id := range 3 {
		must(tracker.Do(t.Context(), strconv.Itoa(id), "", returning("x")))
	}
	summary := must(store.Summarize(t.Context(), s.store, store.Query{}))
	// In CBOR, a string has one byte more, or three from 256 bytes; a stored one also has a header and a note.
	equal(t, "the tracker", summary.Names[0], store.Usage{Name: "orders", Kind: store.KindRequest, Records: 3, Completed: 3, ArgsBytes: 3, ValueBytes: 147, RawBytes: 6})
	if u := summary.Names[1]; u.Records != 2 || u.ArgsBytes != 1005 || u.RawBytes != 1005 || u.ValueBytes > 150 {
		t.Errorf("the cache: %+v", u)
	}
	large := must(store.Sample(t.Context(), s.store, store.Query{}, 5, func(r store.Record) bool { return r.RawSize > 100 }))
	if len(large) != 1 || large[0].Name != "upper" {
		t.Errorf("the sample: %v", large)
	}
}
