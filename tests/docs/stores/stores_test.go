package stores

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
	"github.com/keyactor/keyactor/store/storetest"
)

var _ = func(ctx context.Context, serve func(*api.Tracker[string]) error) error {
	records, err := sqlite.Open(ctx, "app.db", sqlite.Options{})
	if err != nil {
		return err
	}
	defer records.Close()

	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	defer rt.Close(ctx) // Runs first: it has outcomes to write.

	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[string]{Store: records})
	if err != nil {
		return err
	}
	return serve(payments)
}

var _ = func(ctx context.Context, rt *api.Runtime, records store.Store) (int, error) {
	removed, err := rt.InvalidateStored(ctx, records, func(e api.StoredEntry) bool {
		var argument struct{ Tenant string }
		return json.Unmarshal(e.Argument, &argument) == nil && argument.Tenant == "acme"
	})
	return removed, err
}

var _ = func(t *testing.T, newEmptyDatabase func(*testing.T) string, open func(*testing.T, string) store.Store) {
	storetest.Run(t, func(t *testing.T) (a, b store.Store) {
		address := newEmptyDatabase(t)
		return open(t, address), open(t, address) // Two handles, as two processes would have.
	})
}
