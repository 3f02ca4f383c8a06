package storetest_test

import (
	"context"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/sqlite"
	"github.com/keyactor/keyactor/store/storetest"
)

// plain has no optional ability, and ignores the fields that come with them.
type plain struct{ store.Store }

func (p plain) Write(ctx context.Context, w store.Write) (store.Record, error) {
	w.Resumable, w.IfLeaseEnd = false, time.Time{}
	return p.Store.Write(ctx, w)
}

func TestStoreWithoutOptionalAbilitiesPasses(t *testing.T) {
	storetest.Run(t, func(t *testing.T) (a, b store.Store) {
		path := filepath.Join(t.TempDir(), "keys.db")
		open := func() store.Store {
			s, err := sqlite.Open(t.Context(), path, sqlite.Options{})
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = s.Close() })
			return plain{s}
		}
		return open(), open()
	})
}
