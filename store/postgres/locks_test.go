package postgres

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// lock runs the statement in a transaction that stays open until unlock is called.
func (s *shop) lock(sql string) (unlock func()) {
	s.t.Helper()
	conn := pgtest.Connect(s.t, s.url)
	exec(s.t, conn, "BEGIN; "+sql)
	return func() { exec(s.t, conn, "ROLLBACK") }
}

func (s *shop) claim(ctx context.Context, id string) (store.Record, error) {
	return s.Claim(ctx, store.Claim{Content: requestOf(id, "first", messages.StateProcessing), Lease: time.Second})
}

func (s *shop) complete(ctx context.Context, id string) error {
	_, err := s.Write(ctx, store.Write{Content: requestOf(id, "first", messages.StateCompleted), IfToken: "first"})
	return err
}

func (s *shop) claimAll(ids ...string) (held []store.Held) {
	s.t.Helper()
	for _, id := range ids {
		_, err := s.claim(s.t.Context(), id)
		must(s.t, err)
		held = append(held, store.Held{Key: []byte(id), Token: "first"})
	}
	return held
}

// bounded turns a call that would hang into a failure.
func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	return ctx
}

// wantTimeoutSaying gives the call more time until it has got as far as the obstacle.
func wantTimeoutSaying(t *testing.T, cause string, call func(context.Context) error) {
	t.Helper()
	var err error
	for limit := 100 * time.Millisecond; limit < 10*time.Second && !says(err, cause); limit *= 2 {
		ctx, cancel := context.WithTimeout(t.Context(), limit)
		err = call(ctx)
		if cancel(); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("the call did not time out: %v", err)
		}
	}
	wantError(t, err, cause)
}

var rowLocks = map[string]string{
	"select": "SELECT FROM keyactor_records WHERE slot = 'locked' FOR UPDATE",
	"share":  "SELECT FROM keyactor_records WHERE slot = 'locked' FOR SHARE",
	"update": "UPDATE keyactor_records SET hits = 1 WHERE slot = 'locked'",
	"delete": "DELETE FROM keyactor_records WHERE slot = 'locked'",
}

func TestRenewalSkipsALockedRowAndSaysWhich(t *testing.T) {
	for name, lock := range rowLocks {
		t.Run(name, func(t *testing.T) {
			s := newShop(t, pgtest.URL(t))
			held := s.claimAll("a", "locked", "z")
			before := s.get("z").LeaseEnd
			unlock := s.lock(lock)
			err := s.Renew(bounded(t), "orders", held, 2*time.Second)
			partly, ok := errors.AsType[sqlstore.Unrenewed](err)
			if !ok || len(partly) != 1 || string(partly[0].Key) != "locked" {
				t.Fatalf("Renew returned %v, want the locked claim alone", err)
			}
			for id, want := range map[string]bool{"a": true, "locked": false, "z": true} {
				if s.get(id).LeaseEnd.After(before) != want {
					t.Errorf("the lease of %s was renewed: %v", id, !want)
				}
			}
			unlock()
			must(t, s.Renew(bounded(t), "orders", held, time.Hour))
		})
	}
}

func TestWritesThatWaitForLockedRowsHoldUpNoOther(t *testing.T) {
	eachIsolation(t, func(t *testing.T, url string) {
		s, ctx := newShop(t, url), bounded(t)
		s.claimAll("locked 0", "locked 1", "locked 2")
		unlock := s.lock(`SELECT FROM keyactor_records FOR UPDATE;
			INSERT INTO keyactor_records (revision, name, slot) VALUES (1, 'orders', 'uncommitted')`)
		wantTimeoutSaying(t, "has locked the record's row", func(ctx context.Context) error { return s.complete(ctx, "locked 0") })

		waiting := make(chan error, 4)
		for i := range 3 {
			go func() { waiting <- s.complete(ctx, fmt.Sprint("locked ", i)) }()
		}
		go func() {
			_, err := s.claim(ctx, "uncommitted")
			waiting <- err
		}()
		for round := range 5 {
			together(t, 10, func(i int) error {
				id := fmt.Sprint(round, "/", i)
				_, err := s.claim(ctx, id)
				return errors.Join(err, s.complete(ctx, id))
			})
		}
		if len(waiting) > 0 {
			t.Fatalf("a write did not wait for its row: %v", <-waiting)
		}
		unlock()
		together(t, cap(waiting), func(int) error { return <-waiting })
		if s.get("locked 0").State != messages.StateCompleted || s.get("uncommitted").Token != "first" {
			t.Error("a write that waited was not made")
		}
	})
}

func TestLockedLogHoldsUpNoRequest(t *testing.T) {
	s, ctx := newShop(t, pgtest.URL(t)), bounded(t)
	unlock := s.lock("SELECT FROM keyactor_last_change FOR UPDATE")
	write := func(ctx context.Context, key string) error {
		_, err := s.Write(ctx, store.Write{Content: entry(key)})
		return err
	}
	waiting := make(chan error, lanes+1)
	for i := range cap(waiting) {
		go func() { waiting <- write(ctx, fmt.Sprint(i)) }()
	}
	wantTimeoutSaying(t, "lock", func(ctx context.Context) error { return write(ctx, "k") })
	_, err := s.claim(ctx, "a")
	must(t, err)
	unlock()
	together(t, cap(waiting), func(int) error { return <-waiting })
}

func TestHaltOfALockedRowGivesWay(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	s.claimAll("locked")
	halt := store.Write{Content: requestOf("locked", "first", messages.StateHalted), IfToken: "first", IfLeaseEnd: s.get("locked").LeaseEnd}
	unlock := s.lock(rowLocks["select"])
	if rec, err := s.Write(bounded(t), halt); !errors.Is(err, store.ErrConflict) || rec.State != messages.StateProcessing {
		t.Errorf("the halt returned %v, %v; want a conflict with the claim", rec.State, err)
	}
	unlock()
	_, err := s.Write(bounded(t), halt)
	must(t, err)
}

func TestPruningPassesMoreThanAPageOfLockedRows(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	const locked, free = sqlstore.PageRows + 5, 7
	exec(t, s.conn, fmt.Sprintf(`INSERT INTO keyactor_records (revision, name, slot, kind, state, created_at, max_age, prune_at)
		SELECT n, 'orders', int4send(n), 2, 3, n, 1000, n + 1 FROM generate_series(1, %d) n`, locked+free))
	unlock := s.lock(fmt.Sprint("SELECT FROM keyactor_records WHERE revision <= ", locked, " FOR KEY SHARE"))
	prune := func(limit, want int) {
		t.Helper()
		if removed, more, err := s.Prune(bounded(t), "", limit); removed != want || more != (want == limit) || err != nil {
			t.Fatalf("Prune removed %d with more %v, %v; want %d", removed, more, err, want)
		}
	}
	prune(1, 1)
	prune(1000, free-1)
	unlock()
	prune(1000, locked)
}

func TestTouchAndClearReachTheRowsBesideALockedOne(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	exec(t, s.conn, fmt.Sprintf(`INSERT INTO keyactor_records (revision, name, slot, kind, state)
		SELECT n, 'things', ('m' || n)::bytea, 1, 3 FROM generate_series(1, %d) n`, sqlstore.PageRows))
	set(t, s.Store, "locked")
	set(t, s.Store, "z")
	cursor, unlock := cursorOf(t, s.Store), s.lock(rowLocks["select"])

	must(t, s.Touch(bounded(t), "things", []store.Hits{{Key: []byte("locked"), Count: 1}, {Key: []byte("z"), Count: 1}}))
	if n := count(t, s.conn, "SELECT sum(hits) FROM keyactor_records"); n != 1 {
		t.Errorf("%d hits were counted, want the free row's", n)
	}

	cleared := make(chan error)
	go func() {
		_, err := s.Delete(bounded(t), store.Delete{Name: "things"})
		cleared <- err
	}()
	eventually(t, "the removal of the others is logged", func() bool { return cursorOf(t, s.Store) != cursor })
	if stored(t, s.Store, "z") {
		t.Error("an entry after the locked one is left")
	}
	cursor = cursorOf(t, s.Store)
	unlock()
	if must(t, <-cleared); stored(t, s.Store, "locked") || cursorOf(t, s.Store) == cursor {
		t.Error("the last entry is left, or its removal is not logged")
	}
}

func TestTimeoutBehindATableLockNamesIt(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	held := s.claimAll("a")
	unlock := s.lock("LOCK keyactor_records")
	for _, call := range []func(context.Context) error{
		func(ctx context.Context) error { _, err := s.Get(ctx, "orders", []byte("a")); return err },
		func(ctx context.Context) error { _, err := s.claim(ctx, "b"); return err },
		func(ctx context.Context) error { return s.Renew(ctx, "orders", held, time.Hour) },
		func(ctx context.Context) error { _, _, err := s.Prune(ctx, "", 1); return err },
		s.listHalted,
	} {
		wantTimeoutSaying(t, "locked", call)
	}
	unlock()
	must(t, s.complete(bounded(t), "a"))
}

// listHalted takes the time that ctx has left for the runtime's StoreTimeout.
func (s *shop) listHalted(ctx context.Context) error {
	deadline, _ := ctx.Deadline()
	rt, err := api.Start(api.Config{StoreTimeout: max(time.Until(deadline), time.Millisecond)})
	must(s.t, err)
	defer rt.Close(s.t.Context())
	tracker, err := api.NewTracker(rt, "orders", api.TrackerOptions[string]{Store: s.Store})
	must(s.t, err)
	for _, err := range tracker.Halted(s.t.Context()) {
		return err
	}
	return nil
}
