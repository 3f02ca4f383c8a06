package durable

import (
	"compress/gzip"
	"context"
	"errors"
	"flag"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/store"
)

var newFixture = flag.String("fixture", "", "write a store of this version to the `file` testdata/NAME.db.gz or testdata/NAME.sql.gz, which must be new")

// golden has one of each kind of record. Fixtures are never changed, so neither are these calls.
type golden struct {
	t *testing.T
	*service
	location string
	// writing allows computations; otherwise everything must come from the store.
	writing bool
}

func goldenWork[V any](g golden, value V) func(context.Context) (V, error) {
	if g.writing {
		return returning(value)
	}
	return forbidden[V](g.t)
}

func goldenMemo[A, V any](g golden, name string, codec api.Codec[V], argument A, value V) (*api.Memo[A, V], V) {
	work := goldenWork(g, value)
	memo := must(api.Memoize(g.Runtime, name, func(ctx context.Context, _ A) (V, error) { return work(ctx) }, api.CacheOptions[A, V]{
		Store: g.store, Codec: codec, Version: "v7", MaxAge: api.Forever, MaxIdle: api.Forever,
		PerEntry: func(A, V) api.EntryOptions { return api.EntryOptions{Tags: []string{"golden"}} },
	}))
	return memo, must(memo.Call(g.t.Context(), argument))
}

func (g golden) visit() {
	t, ctx := g.t, g.t.Context()
	large := newAwkward(5000)
	memo, value := goldenMemo(g, "long key, compressed", nil, large, large)
	equal(t, "the awkward value", value, large)
	_, plain := goldenMemo(g, "cache key", nil, login{"ada", "trace"}, "plain")
	_, list := goldenMemo(g, "json", api.JSONCodec[[]int](), "key", []int{1, 2})
	_, message := goldenMemo(g, "protobuf", api.ProtobufCodec[*wrapperspb.StringValue](), 7, wrapperspb.String("text"))
	equal(t, "the other values", []any{plain, list, message.GetValue()}, []any{"plain", []int{1, 2}, "text"})

	cache := must(api.NewCache(g.Runtime, "cache", nil, api.CacheOptions[[2]int, float64]{Store: g.store, MaxAge: api.Forever, MaxIdle: api.Forever}))
	equal(t, "the cache's value", must(cache.GetOrCompute(ctx, [2]int{1, -1}, goldenWork(g, 0.1))), 0.1)

	tracker := must(api.NewTracker(g.Runtime, "orders", api.TrackerOptions[awkward]{Store: g.store, Retention: api.Forever}))
	equal(t, "the outcome", must(tracker.Do(ctx, "paid", "print", goldenWork(g, newAwkward(1)))).Value, newAwkward(1))
	if g.writing {
		_, _ = tracker.Do(ctx, "declined", "", func(context.Context) (awkward, error) { return awkward{}, errors.New("no funds") })
		_, _ = tracker.Do(ctx, "crashed", "", func(context.Context) (awkward, error) { panic("out of paper") })
		return
	}
	_, err := tracker.Do(ctx, "declined", "", forbidden[awkward](t))
	wantError(t, err, api.ErrFailed, "no funds")
	_, err = tracker.Do(ctx, "crashed", "", forbidden[awkward](t))
	wantError(t, err, api.ErrHalted, "out of paper")
	_, err = tracker.Do(ctx, "killed", "", forbidden[awkward](t))
	wantError(t, err, api.ErrHalted, "node lost was lost")
	_, err = tracker.Do(ctx, "paid", "another", forbidden[awkward](t))
	wantError(t, err, api.ErrMismatch)
	equal(t, "entries found by tag", must(memo.InvalidateTag(ctx, "golden")), 1)
}

// survey makes sure that visit reads all that is stored, and at any date.
func (g golden) survey() {
	t := g.t
	records := g.records(t, store.Query{})
	equal(t, "records", len(records), 9)
	for _, record := range records {
		equal(t, "the expiry in "+record.Name, record.ExpiresAt, time.Time{})
	}
	claims := g.records(t, store.Query{Claimed: true})
	equal(t, "claims", len(claims), 1)
	for _, claim := range claims {
		equal(t, "the length of the lease", claim.LeaseEnd.Sub(claim.CreatedAt), time.Millisecond)
		// To a clock that is behind the writer's, that lease has yet to end.
		ok(t, g.store.Renew(t.Context(), claim.Name, []store.Held{{Key: claim.Key, Token: claim.Token}}, 0))
	}
}

// A fixtureKind moves one kind of store in and out of a fixture.
type fixtureKind struct {
	suffix  string
	empty   func(*testing.T) (location string)
	dump    func(t testing.TB, location string) []byte
	restore func(t *testing.T, dump []byte) (location string)
}

var fixtureKinds = []fixtureKind{{
	suffix: ".db.gz",
	empty:  newPath,
	dump:   func(_ testing.TB, path string) []byte { return must(os.ReadFile(path)) },
	restore: func(t *testing.T, dump []byte) string {
		path := newPath(t)
		ok(t, os.WriteFile(path, dump, 0o600))
		return path
	},
}, {
	suffix:  ".sql.gz",
	empty:   func(t *testing.T) string { return pgtest.URL(t) },
	dump:    pgtest.Dump,
	restore: func(t *testing.T, dump []byte) string { return pgtest.Restore(t, dump) },
}}

func TestStoresOfEveryReleasedFormatStillOpen(t *testing.T) {
	eachFixture(t, "testdata", func(g golden) {
		g.visit()
		ok(g.t, g.Close(g.t.Context()))
		g.leaveClaim(g.t, "killed", time.Millisecond)
	}, func(g golden) {
		g.survey()
		g.visit()
	})
}

// eachFixture reads the fixtures in the folder, after it has written the one that the flag names there.
func eachFixture(t *testing.T, folder string, write, read func(golden)) {
	t.Cleanup(pgtest.Release)
	for _, kind := range fixtureKinds {
		if strings.HasSuffix(*newFixture, kind.suffix) && filepath.Dir(*newFixture) == filepath.Clean(folder) {
			kind.write(t, *newFixture, write)
		}
		fixtures := must(filepath.Glob(folder + "/*" + kind.suffix))
		if len(fixtures) == 0 {
			t.Errorf("no fixture ends in %s", kind.suffix)
		}
		for _, fixture := range fixtures {
			t.Run(filepath.Base(fixture), func(t *testing.T) {
				packed := must(os.Open(fixture))
				defer packed.Close()
				location := kind.restore(t, must(io.ReadAll(must(gzip.NewReader(packed)))))
				read(golden{t, start(t, location), location, false})
			})
		}
	}
}

func (kind fixtureKind) write(t *testing.T, name string, write func(golden)) {
	location := kind.empty(t)
	// The subtest's end closes every connection, so that the dump is whole.
	if !t.Run("writing", func(t *testing.T) { write(golden{t, start(t, location), location, true}) }) {
		return
	}
	dump := kind.dump(t, location)
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	ok(t, err)
	packed := must(gzip.NewWriterLevel(file, gzip.BestCompression))
	must(packed.Write(dump))
	ok(t, errors.Join(packed.Close(), file.Close()))
}
