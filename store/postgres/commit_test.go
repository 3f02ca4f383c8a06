package postgres

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// A faultyShop's transactions pass through a proxy, and its store's own calls do not.
type faultyShop struct {
	*shop
	proxy      *pgtest.Proxy
	transactor store.Transactor[handle]
}

func newFaultyShop(t *testing.T, connect driver) faultyShop {
	s := newShop(t, pgtest.URL(t))
	s.db.lookupTime = time.Minute
	proxy := pgtest.NewProxy(t, s.url)
	return faultyShop{s, proxy, connect(t, s.Store, proxy.URL())}
}

// holdCommit returns work that has its commit held back, and its connection cut. The
// transaction stays open on the server until decide says whether the commit arrives.
func (s faultyShop) holdCommit() (work func(handle) error, held <-chan struct{}, decide func(arrives bool)) {
	reached, verdict := make(chan struct{}), make(chan bool, 1)
	var once sync.Once
	decide = func(arrives bool) { once.Do(func() { verdict <- arrives }) }
	s.t.Cleanup(func() { decide(false) })
	return func(tx handle) error {
		s.proxy.DelayRequest(func() bool { close(reached); return <-verdict }, tx.commitText)
		return nil
	}, reached, decide
}

// awaitLookups returns once the store has asked the server several times.
func (s *shop) awaitLookups() {
	s.t.Helper()
	before := s.db.pool.Stat().AcquireCount()
	eventually(s.t, "the store keeps asking", func() bool { return s.db.pool.Stat().AcquireCount() > before+5 })
}

func TestCommitWhoseAnswerIsLostIsLookedUp(t *testing.T) {
	eachDriver(t, func(t *testing.T, connect driver) {
		s := newFaultyShop(t, connect)
		lost := make(chan struct{})
		rec, err := s.transact(s.transactor, "a", func(tx handle) error {
			s.proxy.LoseAcknowledgement(func() { close(lost) }, tx.commitText)
			return nil
		})
		if <-lost; err != nil || rec.State != messages.StateCompleted || rec.Token != s.get("a").Token {
			t.Errorf("Transact returned %+v, %v", rec, err)
		}
		s.wantCompletes(s.transactor, "a")
	})
}

func TestCommitInFlightIsAwaited(t *testing.T) {
	eachDriver(t, func(t *testing.T, connect driver) {
		for _, arrives := range []bool{true, false} {
			s := newFaultyShop(t, connect)
			work, held, decide := s.holdCommit()
			ended := make(chan error, 1)
			go func() {
				_, err := s.transact(s.transactor, "a", work)
				ended <- err
			}()
			<-held
			s.awaitLookups()
			s.wantNothing("a")
			if decide(arrives); arrives {
				must(t, <-ended)
			} else {
				wantError(t, <-ended, "did not commit")
				s.wantNothing("a")
			}
			s.wantCompletes(s.transactor, "a")
		}
	})
}

func TestCommitThatStaysInFlightIsUnknownAndBlocksOnlyItsKey(t *testing.T) {
	eachDriver(t, func(t *testing.T, connect driver) {
		s := newFaultyShop(t, connect)
		s.db.lookupTime = 100 * time.Millisecond
		work, _, decide := s.holdCommit()
		_, err := s.transact(s.transactor, "a", work)
		wantError(t, err, "the outcome is unknown")

		rec, err := s.transact(s.transactor, "a", func(handle) error { return errors.New("a duplicate ran") })
		if rec.State != messages.StateProcessing || rec.Token != "" || err != nil {
			t.Errorf("a duplicate got %+v, %v", rec, err)
		}
		s.wantCompletes(s.transactor, "b")
		decide(true)
		eventually(t, "the commit arrives", func() bool { return s.get("a").State == messages.StateCompleted })
		s.wantCompletes(s.transactor, "a")
	})
}

func TestClosingAStepAwaitsItsCommitOutsideTheLanes(t *testing.T) {
	eachDriver(t, func(t *testing.T, connect driver) {
		for orders, arrives := range []bool{false, true} {
			s := newFaultyShop(t, connect)
			work, _, decide := s.holdCommit()
			step := s.hold("a")
			if err := s.step(s.transactor, step, work); err == nil || errors.Is(err, store.ErrConflict) {
				t.Fatalf("the step returned %v, want its connection's error", err)
			}
			wantTimeoutSaying(t, "transaction is still open", func(ctx context.Context) error {
				_, _, err := s.CloseStep(ctx, step)
				return err
			})
			answers := make(chan bool, 2*lanes)
			for range cap(answers) {
				go func() {
					_, committed, err := s.CloseStep(bounded(t), step)
					if answers <- committed; err != nil {
						t.Error(err)
					}
				}()
			}
			s.awaitLookups()
			must(t, s.Renew(bounded(t), step.Name, []store.Held{{Key: step.Key, Token: step.Token}}, time.Hour))
			decide(arrives)
			for range cap(answers) {
				if committed := <-answers; committed != arrives {
					t.Errorf("the commit arrived: %v, and the step is committed: %v", arrives, committed)
				}
			}
			s.wantOrders("a", orders)
		}
	})
}

func TestOwnerThatFreezesBeforeItsCommitLosesItsLocks(t *testing.T) {
	t.Parallel()
	eachDriver(t, func(t *testing.T, connect driver) {
		t.Parallel()
		s := newFaultyShop(t, connect)
		s.db.longestIdle = 3 * time.Second
		successor := newShop(t, s.url)
		db := connect(t, successor.Store, s.url)

		work, _, _ := s.holdCommit()
		step := s.hold("a")
		if s.step(s.transactor, step, work) == nil {
			t.Fatal("the step committed")
		}
		if _, committed, err := successor.CloseStep(bounded(t), step); committed || err != nil {
			t.Errorf("the step is committed: %v, %v", committed, err)
		}
		s.wantOrders("a", 0)

		rec, err := s.transact(s.transactor, "b", func(handle) error {
			successor.wantCompletes(db, "b")
			return nil
		})
		if err != nil || rec.Token != s.get("b").Token {
			t.Errorf("once thawed, the owner got %+v, %v; want its successor's record", rec, err)
		}
		s.wantOrders("b", 1)
	})
}

func TestIdleLimitYieldsToTheApplicationsAndEndsWithTheTransaction(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	for own, want := range map[string]string{"0": "15s", "1h": "1h"} {
		pool := poolAt(t, pgtest.With(pgtest.With(s.url, "idle_in_transaction_session_timeout", own), "pool_max_conns", "1"))
		var during, after string
		const show = "SHOW idle_in_transaction_session_timeout"
		_, err := s.Pgx(pool).Transact(t.Context(), "orders", []byte(own), func(ctx context.Context, tx pgx.Tx) (store.Content, error) {
			return requestOf(own, "t", messages.StateCompleted), tx.QueryRow(ctx, show).Scan(&during)
		})
		must(t, errors.Join(err, pool.QueryRow(t.Context(), show).Scan(&after)))
		if during != want || after != own {
			t.Errorf("a limit of %s was %s in the transaction, and %s after it", own, during, after)
		}
	}
}

func TestServerThatCrashesAroundACommit(t *testing.T) {
	server := pgtest.Private(t)
	eachDriver(t, func(t *testing.T, connect driver) {
		url, _ := pgtest.FreshSchema(server.URL())
		s, proxy := newShop(t, url), pgtest.NewProxy(t, url)
		s.db.lookupTime = time.Minute
		db := connect(t, s.Store, proxy.URL())

		_, err := s.transact(db, "before", func(handle) error { return server.Restart() })
		wantError(t, err, "did not commit")
		restarted := make(chan error, 1)
		_, err = s.transact(db, "after", func(tx handle) error {
			proxy.LoseAcknowledgement(func() { restarted <- server.Restart() }, tx.commitText)
			return nil
		})
		must(t, errors.Join(err, <-restarted))

		s.conn = pgtest.Connect(t, url)
		s.wantNothing("before")
		s.wantCompletes(db, "before")
		s.wantCompletes(db, "after")
	})
}
