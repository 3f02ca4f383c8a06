package api_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
)

func ExampleRuntime_InvalidateStored() {
	folder := must(os.MkdirTemp("", "keyactor"))
	defer os.RemoveAll(folder)
	s := must(sqlite.Open(context.Background(), filepath.Join(folder, "keys.db"), sqlite.Options{}))
	defer s.Close()
	ctx, rt, closeRuntime := exampleRuntime()
	defer closeRuntime()

	type query struct{ Tenant string }
	for _, name := range []string{"invoices", "reports"} {
		memo := must(api.Memoize(rt, name, func(context.Context, query) (int, error) { return 1, nil }, api.CacheOptions[query, int]{Store: s}))
		must(memo.Call(ctx, query{"acme"}))
		must(memo.Call(ctx, query{"globex"}))
	}

	removed, err := rt.InvalidateStored(ctx, s, func(e api.StoredEntry) bool {
		var argument struct{ Tenant string }
		return json.Unmarshal(e.Argument, &argument) == nil && argument.Tenant == "acme"
	})
	fmt.Println(removed, err)
	// Output: 2 <nil>
}

type tenantQuery struct{ Tenant, Text string }

// tracedQuery is keyed without its trace.
type tracedQuery struct{ Tenant, Trace string }

func (q tracedQuery) CacheKey() any { return q.Tenant }

func ofTenant(tenant string) func(api.StoredEntry) bool {
	return func(e api.StoredEntry) bool {
		var argument struct{ Tenant string }
		return json.Unmarshal(e.Argument, &argument) == nil && argument.Tenant == tenant
	}
}

// storedReplica is a process whose memos count their calls together.
type storedReplica struct {
	*api.Runtime
	store *sqlite.Store
	calls atomic.Int64
}

func replicaOn(t *testing.T, path string) *storedReplica {
	s := must(sqlite.Open(t.Context(), path, sqlite.Options{}))
	t.Cleanup(func() { must(0, s.Close()) })
	return &storedReplica{Runtime: start(t), store: s}
}

func countingMemo[A any](r *storedReplica, name string, err error) *api.Memo[A, int] {
	return must(api.Memoize(r.Runtime, name, func(context.Context, A) (int, error) { return int(r.calls.Add(1)), err },
		api.CacheOptions[A, int]{Store: r.store, NotFoundAge: time.Hour, PerEntry: func(A, int) api.EntryOptions {
			return api.EntryOptions{Tags: []string{name}}
		}}))
}

func TestInvalidateStored(t *testing.T) {
	bubble(t, "reaches every memo and replica, and no request", func(t *testing.T) {
		ctx, path := t.Context(), filepath.Join(t.TempDir(), "keys.db")
		here, there := replicaOn(t, path), replicaOn(t, path)
		near, far := countingMemo[tenantQuery](here, "near", nil), countingMemo[tracedQuery](there, "far", nil)
		payments := must(api.NewTracker(there.Runtime, "payments", api.TrackerOptions[int]{Store: there.store}))
		must(payments.Do(ctx, "order", "", returning(1, nil)))
		long := strings.Repeat("long ", 10_000)
		for _, tenant := range []string{"a", "b"} {
			must(near.Call(ctx, tenantQuery{tenant, long}))
			must(far.Call(ctx, tracedQuery{tenant, long}))
		}

		equal(t, "removed", must(here.InvalidateStored(ctx, here.store, ofTenant("a"))), 2)
		equal(t, "the removed value, at once", must(near.Call(ctx, tenantQuery{"a", long})), 3)
		equal(t, "the other value", must(near.Call(ctx, tenantQuery{"b", long})), 2)
		pass(time.Second)
		equal(t, "the replica's removed value", must(far.Call(ctx, tracedQuery{Tenant: "a"})), 3)
		equal(t, "the replica's other value", must(far.Call(ctx, tracedQuery{Tenant: "b"})), 2)

		var seen []string
		equal(t, "removed", must(here.InvalidateStored(ctx, here.store, func(e api.StoredEntry) bool {
			seen = append(seen, fmt.Sprint(e.Name, e.Tags, e.Size > 0 && !e.CreatedAt.IsZero()))
			return true
		})), 4)
		slices.Sort(seen)
		equal(t, "seen", fmt.Sprint(slices.Compact(seen)), "[far[far] true near[near] true]")
		equal(t, "the request", must(there.store.Get(ctx, "payments", []byte("order"))).State, messages.StateCompleted)
	})

	bubble(t, "shows an argument that is too large to be a key", func(t *testing.T) {
		ctx, r := t.Context(), replicaOn(t, filepath.Join(t.TempDir(), "keys.db"))
		memo, huge := countingMemo[tenantQuery](r, "huge", nil), strings.Repeat("x", store.MaxKeySize)
		must(memo.Call(ctx, tenantQuery{"a", huge}))
		must(memo.Call(ctx, tenantQuery{"b", huge}))
		equal(t, "removed", must(r.InvalidateStored(ctx, r.store, ofTenant("a"))), 1)
		equal(t, "the removed value", must(memo.Call(ctx, tenantQuery{"a", huge})), 3)
		equal(t, "the other value", must(memo.Call(ctx, tenantQuery{"b", huge})), 2)
	})

	bubble(t, "keeps no result of a computation in progress", func(t *testing.T) {
		ctx, path := t.Context(), filepath.Join(t.TempDir(), "keys.db")
		here, there, began, finish := replicaOn(t, path), replicaOn(t, path), make(chan struct{}, 2), make(chan struct{})
		slow := must(api.Memoize(there.Runtime, "slow", func(context.Context, tracedQuery) (int, error) {
			began <- struct{}{}
			<-finish
			return int(there.calls.Add(1)), nil
		}, api.CacheOptions[tracedQuery, int]{Store: there.store}))
		first := begin(func() (int, error) { return slow.Call(ctx, tracedQuery{Tenant: "a"}) })
		<-began
		equal(t, "removed", must(here.InvalidateStored(ctx, here.store, ofTenant("a"))), 0)
		close(finish)
		must(first.result())
		pass(time.Second)
		equal(t, "the next value", must(slow.Call(ctx, tracedQuery{Tenant: "a"})), 2)
	})

	bubble(t, "removes what is not found, and what it cannot test", func(t *testing.T) {
		ctx, r := t.Context(), replicaOn(t, filepath.Join(t.TempDir(), "keys.db"))
		plain, traced := countingMemo[tenantQuery](r, "plain", api.ErrNotFound), countingMemo[tracedQuery](r, "traced", api.ErrNotFound)
		isErr(t, errOf(plain.Call(ctx, tenantQuery{Tenant: "a"})), api.ErrNotFound)
		isErr(t, errOf(plain.Call(ctx, tenantQuery{Tenant: "b"})), api.ErrNotFound)
		isErr(t, errOf(traced.Call(ctx, tracedQuery{Tenant: "a"})), api.ErrNotFound)
		must(r.store.Write(ctx, store.Write{Content: store.Content{Name: "plain", Kind: store.KindEntry, State: messages.StateCompleted, Token: "damaged"}}))
		must(r.InvalidateStored(ctx, r.store, ofTenant("a")))
		var left []string
		must(r.InvalidateStored(ctx, r.store, func(e api.StoredEntry) bool {
			left = append(left, fmt.Sprintf("%s %t", e.Argument, e.NotFound))
			return false
		}))
		equal(t, "left", fmt.Sprint(left), `[{"Text":"","Tenant":"b"} true]`)
		equal(t, "records", len(collect(r.store.Scan(ctx, store.Query{}))), 1)
	})

	bubble(t, "gives the space back", func(t *testing.T) {
		ctx, path := t.Context(), filepath.Join(t.TempDir(), "keys.db")
		r, noise := replicaOn(t, path), make([]byte, 1<<20)
		must(rand.NewChaCha8([32]byte{}).Read(noise))
		blobs := newCache(t, r.Runtime, nil, api.CacheOptions[int, []byte]{Store: r.store})
		for i := range 10 {
			must(0, blobs.Set(ctx, i, noise))
		}
		equal(t, "removed", must(r.InvalidateStored(ctx, r.store, func(e api.StoredEntry) bool { return string(e.Argument) != "0" })), 9)
		equal(t, "whole MiB on disk", (must(os.Stat(path)).Size()+must(os.Stat(path+"-wal")).Size())>>20, 1)
	})

	bubble(t, "names what goes wrong", func(t *testing.T) {
		ctx, r := t.Context(), replicaOn(t, filepath.Join(t.TempDir(), "keys.db"))
		memo := countingMemo[int](r, "numbers", nil)
		must(memo.Call(ctx, 1))
		must(memo.Call(ctx, 2))
		removed, err := r.InvalidateStored(ctx, r.store, func(e api.StoredEntry) bool { return string(e.Argument) == "1" || must(true, errors.New("kaboom")) })
		isErr(t, err, api.ErrCrashed)
		equal(t, "removed before the crash", removed, 1)
		isErr(t, errOf(r.InvalidateStored(ctx, nil, ofTenant("a"))), api.ErrInvalid)
		isErr(t, errOf(r.InvalidateStored(ctx, (*sqlite.Store)(nil), ofTenant("a"))), api.ErrInvalid)
		isErr(t, errOf(r.InvalidateStored(ctx, r.store, nil)), api.ErrInvalid)
		isErr(t, errOf(r.InvalidateStored(ended(), r.store, ofTenant("a"))), context.Canceled)
		closed := replicaOn(t, filepath.Join(t.TempDir(), "closed.db"))
		must(0, errors.Join(closed.store.Close(), closed.Close(ctx)))
		isErr(t, errOf(r.InvalidateStored(ctx, closed.store, ofTenant("a"))), api.ErrStore)
		isErr(t, errOf(closed.InvalidateStored(ctx, r.store, ofTenant("a"))), api.ErrClosed)
	})
}
