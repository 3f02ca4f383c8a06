package inspector

import (
	"context"
	"math"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

func TestASmallCacheIsDescribedExactly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rt := start(t)
		cache := must(api.NewCache(rt, "pages", filler, api.CacheOptions[int, string]{
			MaxAge: time.Hour, Size: func(key int, _ string) int64 { return int64(key) },
		}))
		for i, hits := range []int{100, 99, 9, 1, 0} {
			for range hits + 1 {
				must(cache.Get(t.Context(), 100*(i+1)))
			}
			time.Sleep(time.Second)
		}
		must(cache.Get(t.Context(), 100))

		contents := contentsOf(must(New(rt, Options{})))
		p := contents.Names[0]
		equal(t, "estimated", p.Estimated, false)
		equal(t, "totals", [4]int64{p.Records, p.Hits, p.ArgsBytes, p.ValueBytes}, [4]int64{5, 210, 40, 1460})
		equal(t, "sizes", *p.Size, box{100, 200, 300, 400, 500})
		equal(t, "ages", *p.Age, box{1, 2, 3, 4, 5})
		equal(t, "idle times", *p.Idle, box{0, 1, 2, 3, 4})
		equal(t, "limits", [2]seconds{p.MaxAge, p.MaxIdle}, [2]seconds{3600, 0})
		equal(t, "spread of hits", [5]int(p.HitSpread), [5]int{1, 1, 1, 1, 1})
		equal(t, "largest", contents.Largest[0].ValueBytes, 492)
		equal(t, "hits after looking", cache.Stats().Hits, 210)
	})
}

func TestALargeCacheIsSampledAndSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const entries = 3 * mostSample
		rt := start(t)
		cache := must(api.NewCache(rt, "pages", filler, api.CacheOptions[int, string]{}))
		for size := range entries {
			must(cache.Get(t.Context(), size))
		}
		contents := contentsOf(must(New(rt, Options{})))
		p := contents.Names[0]
		if !p.Estimated || p.Sampled != mostSample || p.Records != entries || len(contents.Largest) != largestShown {
			t.Errorf("got %+v", p)
		}
		// The margin is nine standard errors.
		if ratio := float64(p.ValueBytes) / (entries * entries / 2); math.Abs(ratio-1) > .1 {
			t.Errorf("the estimate is %.2f times the truth", ratio)
		}
	})
}

func TestStoredEntriesShowCompressionAndLimits(t *testing.T) {
	eachSource(t, func(t *testing.T, rt *api.Runtime, db store.Store, page func(Options) http.Handler) {
		cache := must(api.NewCache(rt, "pages", filler, api.CacheOptions[int, string]{Store: db, MaxAge: time.Hour, MaxIdle: time.Minute}))
		for _, size := range []int{50, 100_000, 100_000} {
			must(cache.Get(t.Context(), size))
		}
		must(0, cache.Maintain(t.Context()))
		p := contentsOf(page(Options{})).Names[0]
		equal(t, "records and hits", [2]int64{p.Records, p.Hits}, [2]int64{2, 1})
		equal(t, "limits", [2]seconds{p.MaxAge, p.MaxIdle}, [2]seconds{3600, 60})
		if p.RawBytes < 100_050 || p.ValueBytes > 1000 {
			t.Errorf("%d bytes are stored as %d", p.RawBytes, p.ValueBytes)
		}
	})
}

func TestAServiceLeavesOutOtherNamesInItsStore(t *testing.T) {
	db, ours, theirs := openStore(t), start(t), start(t)
	halt(t, newTracker(theirs, "theirs", db), "a", "boom")
	halt(t, newTracker(ours, "ours", db), "b", "boom")
	page := must(New(ours, Options{}))
	equal(t, "halted", liveOf(page).Halted.Count, 1)
	equal(t, "names", len(contentsOf(page).Names), 1)
}

func TestKeysAndValuesAreSentOnlyWhenAskedFor(t *testing.T) {
	check := func(t *testing.T, rt *api.Runtime, db store.Store, page func(Options) http.Handler) {
		memo := must(api.Memoize(rt, "quotes", func(context.Context, []string) (string, error) {
			return "secret-value" + strings.Repeat("é", 1000), nil
		}, api.CacheOptions[[]string, string]{Store: db}))
		must(memo.Call(t.Context(), []string{"secret-key"}))
		must(0, memo.Maintain(t.Context()))
		for _, options := range []Options{{}, {ShowKeys: true}, {ShowValues: true}} {
			sent := get(page(options), "/?view=live").Body.String() + get(page(options), "/?view=contents").Body.String()
			equal(t, "the key is sent", strings.Contains(sent, "secret-key"), options.ShowKeys)
			equal(t, "the value is sent", strings.Contains(sent, "secret-value"), options.ShowValues)
			equal(t, "the value is cut", strings.Contains(sent, "é…"), options.ShowValues)
		}
	}
	eachSource(t, check)
	t.Run("memory", func(t *testing.T) {
		rt := start(t)
		check(t, rt, nil, func(o Options) http.Handler { return must(New(rt, o)) })
	})
}

type ring struct{ Next *ring }

type touchy struct{}

func (touchy) MarshalJSON() ([]byte, error) { panic("no") }

func TestValuesThatCannotBeShownSaySo(t *testing.T) {
	rt, loop := start(t), &ring{}
	loop.Next = loop
	cache := must(api.NewCache(rt, "odd", nil, api.CacheOptions[string, any]{}))
	values := map[string]any{"ring": loop, "touchy": touchy{}, "huge": make([]byte, 2*maxShownValue)}
	for key, value := range values {
		must(0, cache.Set(t.Context(), key, value))
	}
	want := map[string]string{"ring": "(a *inspector.ring, which has no JSON form)", "touchy": "(a inspector.touchy, which has no JSON form)", "huge": tooLargeText}
	for _, row := range [3]entryRow(contentsOf(must(New(rt, Options{ShowKeys: true, ShowValues: true}))).Largest) {
		equal(t, row.Key, row.Value, want[row.Key])
	}
}

func TestLookingReadsNoMapThatMayBeChanging(t *testing.T) {
	rt, shared := start(t), map[int]string{}
	cache := must(api.NewCache(rt, "maps", func(context.Context, int) (map[int]string, error) { return shared, nil }, api.CacheOptions[int, map[int]string]{}))
	must(cache.Get(t.Context(), 1))
	empty := contentsOf(must(New(rt, Options{}))).Names[0].ValueBytes
	shared[1] = strings.Repeat("x", 1000)
	equal(t, "bytes of a map whose contents are not read", contentsOf(must(New(rt, Options{}))).Names[0].ValueBytes, empty)
}
