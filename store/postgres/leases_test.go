package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// testLease is long enough to be renewed in time on a busy machine.
const testLease = 3 * time.Second

func trackerOn(t *testing.T, s store.Store) *api.Tracker[string] {
	t.Helper()
	rt, err := api.Start(api.Config{Logger: zap.NewNop(), StoreTimeout: time.Minute})
	must(t, err)
	t.Cleanup(func() { must(t, rt.Close(context.Background())) })
	tracker, err := api.NewTracker(rt, "orders", api.TrackerOptions[string]{Store: s, Lease: testLease, Resumable: true})
	must(t, err)
	return tracker
}

// runUntil starts requests whose step lasts until finish is called or its lease is
// lost. It returns once they all run.
func runUntil(t *testing.T, tracker *api.Tracker[string], ids ...string) (results map[string]chan error, finish func()) {
	results, finished := map[string]chan error{}, make(chan struct{})
	finish = sync.OnceFunc(func() { close(finished) })
	t.Cleanup(finish)
	running := make(chan struct{}, len(ids))
	step := func(ctx context.Context) (string, error) {
		running <- struct{}{}
		select {
		case <-finished:
			return "done", nil
		case <-ctx.Done():
			return "", context.Cause(ctx)
		}
	}
	for _, id := range ids {
		result := make(chan error, 1)
		results[id] = result
		go func() {
			_, err := tracker.Do(t.Context(), id, "", func(ctx context.Context) (string, error) {
				return api.Step(ctx, "wait", step, api.StepOptions[string]{})
			})
			result <- err
		}()
	}
	for range ids {
		<-running
	}
	return results, finish
}

// awaitHalt leaves a claim that nobody renews, and returns once that has been halted.
func (s *shop) awaitHalt(id string) {
	s.t.Helper()
	_, err := s.Claim(s.t.Context(), store.Claim{Content: requestOf(id, "dead", messages.StateProcessing), Lease: testLease})
	must(s.t, err)
	eventually(s.t, "the dead claim halts", func() bool { return s.get(id).State == messages.StateHalted })
}

func TestLockedRowCostsNoOtherRequestItsLease(t *testing.T) {
	t.Parallel()
	s := newShop(t, pgtest.URL(t))
	trackerOn(t, open(t, s.url, Options{}))
	var others []string
	for i := range 19 {
		others = append(others, fmt.Sprint(i))
	}
	results, finish := runUntil(t, trackerOn(t, s.Store), append(others, "locked")...)
	unlock := s.lock(rowLocks["select"])
	defer unlock()

	// The second lapses while the sweep meets the locked row, which has lapsed by then.
	s.awaitHalt("dead")
	s.awaitHalt("dead later")
	finish()
	for _, id := range others {
		if err := <-results[id]; err != nil {
			t.Errorf("request %s returned %v", id, err)
		}
	}
	unlock()
	if err := <-results["locked"]; !errors.Is(err, api.ErrHalted) {
		t.Errorf("the request whose lease was not renewed returned %v", err)
	}
}

func TestLeasesDoNotNeedTheApplicationsPool(t *testing.T) {
	t.Parallel()
	s := newShop(t, pgtest.URL(t))
	named, sessions := labelled(s.url)
	pool := poolAt(t, pgtest.With(named, "pool_max_conns", "4"))
	sharing, err := New(t.Context(), pool, Options{Schema: pgtest.Schema(s.url)})
	must(t, err)
	t.Cleanup(func() { must(t, sharing.Close()) })
	results, finish := runUntil(t, trackerOn(t, sharing), "a", "b", "c")
	for range 4 {
		conn, err := pool.Acquire(t.Context())
		must(t, err)
		defer conn.Release()
	}

	s.awaitHalt("dead")
	if n := count(t, s.conn, "SELECT count(*)"+sessions); n > 4+4 {
		t.Errorf("there are %d connections, want at most 4 beside the pool's", n)
	}
	finish()
	for id, result := range results {
		if err := <-result; err != nil || s.get(id).State != messages.StateCompleted {
			t.Errorf("request %s returned %v, and is %v", id, err, s.get(id).State)
		}
	}
}

func TestDuplicatesOnTwoReplicasGetOneResult(t *testing.T) {
	a := newShop(t, pgtest.URL(t))
	b := open(t, a.url, Options{})
	trackers := [...]*api.Tracker[string]{trackerOn(t, a.Store), trackerOn(t, b)}
	dbs := [...]store.Transactor[handle]{withPgx(t, a.Store, a.url), withStdlib(t, b, a.url)}
	for round := range 10 {
		id, values := fmt.Sprint(round), make([]string, 6)
		together(t, len(values), func(i int) error {
			outcome, err := api.Transact(t.Context(), trackers[i%2], dbs[i%2], id, "", func(_ context.Context, tx handle) (string, error) {
				return fmt.Sprint("by ", i), a.insert(tx, id)
			})
			values[i] = outcome.Value
			return err
		})
		if a.wantOrders(id, 1); values[0] == "" || len(slices.Compact(slices.Clone(values))) != 1 {
			t.Errorf("the callers got %q", values)
		}
	}
}
