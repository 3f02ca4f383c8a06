package api_test

import (
	"context"
	"math"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
)

const megabyte = 1 << 20

type article struct {
	ID    int
	Title string
	Body  []byte
}

func byArticleID(a article) api.SortKey { return api.SortBy(a.ID) }

func articles(count int, fill func(*article)) func(context.Context, string) ([]article, error) {
	return func(context.Context, string) ([]article, error) {
		rows := make([]article, count)
		for i := range rows {
			rows[i].ID = i
			fill(&rows[i])
		}
		return rows, nil
	}
}

func heapInUse() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// Each case holds several megabytes, nearly all of it in the one thing that it names.
func TestAPaginatorsBytesAreWhatItHolds(t *testing.T) {
	long, nothing := strings.Repeat("x", 4000), articles(0, nil)
	for name, c := range map[string]struct {
		results    int
		padding    string
		query      func(context.Context, string) ([]article, error)
		sortKey    func(article) api.SortKey
		standalone bool
	}{
		"rows":                   {8, "", articles(2048, func(a *article) { a.Body = make([]byte, 1024) }), byArticleID, false},
		"one large row":          {8, "", articles(1000, func(a *article) { a.Body = make([]byte, 2*megabyte*(a.ID/999)) }), byArticleID, false},
		"sort keys":              {8, "", articles(512, func(*article) {}), func(article) api.SortKey { return api.SortBy(long) }, false},
		"filters":                {256, strings.Repeat("x", 64<<10-8), nothing, byArticleID, false},
		"empty results":          {8000, "", nothing, byArticleID, false},
		"small results":          {6000, "", articles(1, func(*article) {}), byArticleID, false},
		"with StandaloneCursors": {8000, "", nothing, byArticleID, true},
		"what rows share": {8, "", func(ctx context.Context, filter string) ([]article, error) {
			shared := make([]byte, 2*megabyte)
			return articles(1000, func(a *article) { a.Body = shared })(ctx, filter)
		}, byArticleID, false},
	} {
		t.Run(name, func(t *testing.T) {
			p := must(api.NewPaginator(start(t), "articles", c.query, c.sortKey,
				api.PaginatorOptions{MaxAge: time.Hour, MaxBytes: math.MaxInt64, StandaloneCursors: c.standalone}))
			for i := range c.results {
				must(p.Page(t.Context(), strconv.Itoa(i)+c.padding, api.PageRequest{}))
			}
			isErr(t, p.Maintain(t.Context()), nil)
			full, counted := heapInUse(), p.Stats().Bytes
			must(p.Clear(t.Context()))
			isErr(t, p.Maintain(t.Context()), nil)
			held := full - heapInUse()
			if ratio := float64(counted) / float64(held); ratio < 0.75 || ratio > 1.33 {
				t.Errorf("it holds %d bytes and counts %d", held, counted)
			}
		})
	}
}

func TestMaxBytes(t *testing.T) {
	// The filter is the size of the result's one row, in tenths of a megabyte.
	sized := func(_ context.Context, filter string) ([]article, error) {
		return []article{{Body: make([]byte, must(strconv.Atoi(filter))*megabyte/10)}}, nil
	}
	type articlePages = api.Paginator[string, article]
	read := func(t *testing.T, p *articlePages, filters ...string) api.PaginatorStats {
		for _, filter := range filters {
			must(p.Page(t.Context(), filter, api.PageRequest{}))
			pass(time.Millisecond)
		}
		return p.Stats()
	}
	bounded := func(t *testing.T, maxBytes int64) *articlePages {
		return must(api.NewPaginator(start(t), "articles", sized, byArticleID, api.PaginatorOptions{MaxBytes: maxBytes}))
	}
	bubble(t, "evicts the result read longest ago, and frees it at once", func(t *testing.T) {
		s := read(t, bounded(t, megabyte), "3", "03", "003", "3", "0003", "3", "003")
		equal(t, "queries, evictions, results", [3]int64{s.Loads, s.Evictions, s.Results}, [3]int64{4, 1, 3})
		equal(t, "within the bound", s.Bytes <= megabyte, true)
	})
	bubble(t, "bounds filters whose results are empty", func(t *testing.T) {
		p := paginate(t, upTo(0), api.PaginatorOptions{MaxBytes: megabyte})
		for i := range 50 {
			must(p.Page(t.Context(), strings.Repeat("x", 100_000+i), api.PageRequest{}))
		}
		pass(0)
		equal(t, "results", p.Stats().Results, 10)
	})
	bubble(t, "is exact, and a refused result evicts none", func(t *testing.T) {
		size := read(t, bounded(t, 0), "5").Bytes
		equal(t, "queries at the limit", read(t, bounded(t, size), "5", "5").Loads, 1)

		p := bounded(t, size-1)
		read(t, p, "1")
		for _, err := range []error{errOf(p.Page(t.Context(), "5", api.PageRequest{})), p.Set(t.Context(), "5", must(sized(t.Context(), "5")))} {
			isErr(t, err, api.ErrOverloaded)
			equal(t, err.Error(), strings.Contains(err.Error(), "MaxBytes is "+strconv.FormatInt(size-1, 10)), true)
		}
		equal(t, "results", read(t, p, "1").Results, 1)
	})
	bubble(t, "stops making sort keys once they are too many", func(t *testing.T) {
		long, made := strings.Repeat("x", 4000), 0
		p := must(api.NewPaginator(start(t), "numbers", upTo(10_000), func(int) api.SortKey { made++; return api.SortBy(long) },
			api.PaginatorOptions{MaxBytes: megabyte}))
		isErr(t, errOf(p.Page(t.Context(), "", api.PageRequest{})), api.ErrOverloaded)
		equal(t, "under a megabyte of keys", made < 263, true)
	})
	bubble(t, "by default is a quarter of the memory, and keeps a larger result alone", func(t *testing.T) {
		previous := debug.SetMemoryLimit(40 * megabyte)
		p := bounded(t, 0)
		debug.SetMemoryLimit(previous)
		equal(t, "of three results of 4 MB", read(t, p, "40", "040", "0040").Results, 2)
		s := read(t, p, "120", "120")
		equal(t, "queries, results", [2]int64{s.Loads, s.Results}, [2]int64{4, 1})
		equal(t, "all of it is counted", s.Bytes > 12*megabyte, true)
	})
}

func TestThePaginatorsLimitsAreExact(t *testing.T) {
	bubble(t, "a sort string", func(t *testing.T) {
		p := must(api.NewPaginator(start(t), "titles", func(_ context.Context, title string) ([]string, error) { return []string{title, "\xff"}, nil },
			func(title string) api.SortKey { return api.SortBy(title, len(title)) }, api.PaginatorOptions{DefaultLimit: 1}))
		for _, letter := range []string{"x", "\x00"} {
			title := strings.Repeat(letter, 4096)
			next := api.PageRequest{After: must(p.Page(t.Context(), title, api.PageRequest{})).EndCursor}
			equal(t, "the next item", must(p.Page(t.Context(), title, next)).Items[0], "\xff")
			isErr(t, errOf(p.Page(t.Context(), title+letter, api.PageRequest{})), api.ErrInvalid)
		}
	})
	bubble(t, "MaxTotalRows, also as results are replaced", func(t *testing.T) {
		p := paginate(t, upTo(0), api.PaginatorOptions{MaxTotalRows: 30})
		for _, step := range []struct {
			filter     string
			rows, want int
		}{{"a", 10, 10}, {"b", 20, 30}, {"c", 0, 30}, {"b", 5, 15}, {"d", 15, 30}, {"c", 1, 21}} {
			isErr(t, p.Set(t.Context(), step.filter, countdown(step.rows)), nil)
			pass(time.Millisecond)
			isErr(t, p.Maintain(t.Context()), nil)
			equal(t, "rows", p.Stats().Rows, int64(step.want))
		}
	})
	bubble(t, "the options", func(t *testing.T) {
		paginate(t, upTo(0), api.PaginatorOptions{PoolSize: 100_000, SweepInterval: time.Millisecond, Secret: make([]byte, 16)})
		for _, options := range []api.PaginatorOptions{
			{PoolSize: 100_001}, {SweepInterval: time.Millisecond - 1}, {Secret: make([]byte, 15)}, {MaxBytes: -1},
		} {
			isErr(t, errOf(api.NewPaginator(start(t), "p", upTo(0), byValue, options)), api.ErrInvalid)
		}
	})
}
