package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"testing"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
)

func TestMissingSynchronousStandbyStopsCommitsButNotReads(t *testing.T) {
	t.Parallel()
	server := pgtest.Private(t)
	s := newShop(t, pgtest.With(server.URL(), "schema", "shop"))
	s.claimAll("before")
	exec(t, s.conn, "ALTER SYSTEM SET synchronous_standby_names = absent")
	must(t, server.Restart())
	s.conn = pgtest.Connect(t, s.url)

	// giveUp cancels a call once its commit waits. Just after the start, one may still slip through.
	giveUp := func(call func(ctx context.Context, id string) error) (id string, err error) {
		eventually(t, "a commit waits for the standby", func() bool {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			id = rand.Text()
			ended := make(chan error, 1)
			go func() { ended <- call(ctx, id) }()
			eventually(t, "the call ends or waits", func() bool {
				return len(ended) > 0 || count(t, s.conn, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'") > 0
			})
			if len(ended) > 0 {
				return false
			}
			if s.get("before").Token != "first" || s.get(id).State != messages.StateUnknown {
				t.Error("reads do not show just what was acknowledged")
			}
			cancel()
			err = <-ended
			return true
		})
		return id, err
	}

	id, err := giveUp(func(ctx context.Context, id string) error {
		_, err := s.claim(ctx, id)
		return err
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("the claim returned %v", err)
	}
	eventually(t, "the claim stands on the primary", func() bool { return s.get(id).Token == "first" })

	db := withPgx(t, s.Store, s.url)
	id, err = giveUp(func(ctx context.Context, id string) error {
		_, err := db.Transact(ctx, "orders", []byte(id), s.order(id, nil))
		return err
	})
	must(t, err)
	s.wantOrders(id, 1)
}
