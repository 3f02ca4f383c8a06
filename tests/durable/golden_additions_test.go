package durable

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/stdlib"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/apitest"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/store/sqlite"
)

// The fixtures in testdata/additions have what the first release did not write. They are never changed, so neither are these calls.
func TestStoresWithTheAdditionsStillOpen(t *testing.T) {
	visit := func(g golden) {
		g.visitSteps()
		g.visitRoute()
		g.visitEntries()
	}
	eachFixture(t, "testdata/additions", visit, visit)
}

func (g golden) transactor() store.Transactor[*sql.Tx] {
	if records, ok := g.store.Store.(*sqlite.Store); ok {
		db := must(sql.Open("sqlite", g.location+"?_pragma=busy_timeout(60000)&_txlock=immediate"))
		g.t.Cleanup(func() { _ = db.Close() })
		return records.SQL(db)
	}
	db := stdlib.OpenDB(*pgtest.Connect(g.t, g.location).Config())
	g.t.Cleanup(func() { _ = db.Close() })
	return g.store.Store.(*postgres.Store).SQL(db)
}

// visitSteps has a finished step, a receipt, a step in doubt, details, and a result with a note of its type.
func (g golden) visitSteps() {
	type timeout struct{ Seconds int64 }
	t, ctx, db := g.t, g.t.Context(), g.transactor()
	orders := must(api.NewTracker(g.Runtime, "steps", api.TrackerOptions[timeout]{
		Store: g.store.Store, Retention: api.Forever, Resumable: true, ResumeFor: api.Forever, StepVersion: "v7",
	}))
	ownKey := func(ctx context.Context) (string, error) { return goldenWork(g, api.StepKey(ctx))(ctx) }
	var keys []string
	checkout := func(ctx context.Context) (timeout, error) {
		first, _ := api.Step(ctx, "quote", ownKey, api.StepOptions[string]{Repeatable: true})
		second, _ := api.TxStep(ctx, db, "reserve", func(ctx context.Context, _ *sql.Tx) (string, error) { return ownKey(ctx) })
		keys = []string{first, second}
		_, err := api.Step(ctx, "charge", func(context.Context) (bool, error) { return true, nil }, api.StepOptions[bool]{})
		return timeout{30}, err
	}
	if g.writing {
		apitest.Crash(t, g.Runtime, apitest.In, "reserve")
		apitest.Crash(t, g.Runtime, apitest.In, "charge")
		for _, id := range []string{"receipt", "doubt", "done"} {
			_, _ = orders.Do(api.WithDetails(ctx, "about "+id), id, "print", checkout)
		}
		return
	}
	steps := must(orders.Steps(ctx, "receipt"))
	equal(t, "the resumed outcome", must(orders.Do(ctx, "receipt", "print", checkout)).Value, timeout{30})
	equal(t, "the keys that the steps had", keys, []string{steps[0].Key, steps[1].Key})

	_, err := orders.Do(ctx, "doubt", "print", forbidden[timeout](t))
	wantError(t, err, api.ErrHalted, `"charge" is in doubt`)
	status := must(orders.Lookup(ctx, "doubt"))
	equal(t, "the status", []any{status.Details, status.Resumable, status.StartedAt.IsZero()}, []any{"about doubt", true, false})

	equal(t, "the outcome", must(orders.Do(ctx, "done", "print", forbidden[timeout](t))).Value, timeout{30})
	type changed struct{ Seconds time.Duration } //nolint:staticcheck // The field keeps its name and changes its meaning.
	later := must(api.NewTracker(apitest.Start(t, api.Config{}), "steps", api.TrackerOptions[changed]{Store: g.store.Store}))
	_, err = later.Do(ctx, "done", "print", forbidden[changed](t))
	wantError(t, err, api.ErrStore, "its type has changed")
}

func (g golden) visitRoute() {
	once := must(idempotency.New(g.Runtime, "http", idempotency.Global, idempotency.Options{Store: g.store.Store, Retention: api.Forever}))
	if g.writing {
		request := httptest.NewRequest(http.MethodPost, "/orders?secret=1", nil)
		request.Header.Set("Idempotency-Key", "key")
		once.Wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { idempotency.Halt(r.Context(), "no answer") })).ServeHTTP(httptest.NewRecorder(), request)
	}
	var halted []string
	for status, err := range once.Tracker().Halted(g.t.Context()) {
		ok(g.t, err)
		halted = append(halted, status.Method, status.Path)
	}
	equal(g.t, "the halted request", halted, []string{"POST", "/orders"})
}

// visitEntries has two versions of one key, packed and digested arguments, and a remembered "not found".
func (g golden) visitEntries() {
	t, ctx := g.t, g.t.Context()
	for _, version := range []string{"main", "side"} {
		cache := must(api.NewCache(apitest.Start(t, api.Config{}), "versions", func(ctx context.Context, key string) (string, error) {
			value, _ := goldenWork(g, version)(ctx)
			if key == "absent" {
				return "", fmt.Errorf("no such row: %w", api.ErrNotFound)
			}
			return value, nil
		}, wordOptions{Store: g.store.Store, Version: version, MaxAge: api.Forever, MaxIdle: api.Forever, NotFoundAge: api.Forever}))
		equal(t, "the value of a version", must(cache.Get(ctx, "key")), version)
		_, err := cache.Get(ctx, "absent")
		equal(t, "not found", errors.Is(err, api.ErrNotFound) && strings.Contains(err.Error(), "no such row"), true)
		ok(t, cache.Maintain(ctx))
	}
	huge := strings.Repeat("more than a key may hold ", 50_000)
	memo, value := goldenMemo(g, "digest", nil, huge, "of a huge argument")
	equal(t, "the value", value, "of a huge argument")
	var arguments []string
	for entry, err := range memo.Entries(ctx) {
		ok(t, err)
		arguments = append(arguments, entry.Key)
	}
	equal(t, "the argument", arguments, []string{huge})
}
