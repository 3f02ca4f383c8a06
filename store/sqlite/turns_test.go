package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

func lasting(d time.Duration) func(context.Context, *sql.Tx) error {
	return func(context.Context, *sql.Tx) error {
		time.Sleep(d)
		return nil
	}
}

func paying(context.Context) (string, error) { return "paid", nil }

func TestTimeoutBehindALockNamesIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newPath(t)
		s, db := open(t, path), application(t, path)
		step, payments := hold(t, s, "held", "t"), serve(t, s, api.TrackerOptions[string]{})
		calls := []func(context.Context) error{
			func(ctx context.Context) error {
				_, err := s.Write(ctx, store.Write{Content: entry("k", 1)})
				return err
			},
			func(ctx context.Context) error {
				_, _, err := s.CloseStep(ctx, step)
				return err
			},
			func(ctx context.Context) error { return transact(ctx, s.SQL(db), "k", ordering("late")) },
			func(context.Context) error {
				_, err := payments.Do(t.Context(), "k", "", paying)
				return err
			},
		}
		wantBlamed := func(cause string) {
			for _, call := range calls {
				ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
				err := call(ctx)
				cancel()
				wantIs(t, err, context.DeadlineExceeded)
				wantError(t, err, cause)
			}
		}
		must(t, transact(t.Context(), s.SQL(db), "slow", func(context.Context, *sql.Tx) error {
			wantBlamed("the work of a Transact or TxStep kept the file locked")
			return nil
		}))
		locker := outside(t, path, "BEGIN IMMEDIATE")
		wantBlamed("another connection kept the file locked")
		must(t, locker.Close())
	})
}

func TestOpenBehindALockNamesIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newPath(t)
		outside(t, path, "BEGIN EXCLUSIVE")
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := Open(ctx, path, Options{})
		wantError(t, err, "another connection kept the file locked")
	})
}

func TestStreamOfTransactionsLetsOtherWritersIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const each = 200 * time.Millisecond
		path := newPath(t)
		s, neighbour := open(t, path), open(t, path)
		db := s.SQL(application(t, path))
		var done atomic.Int64
		var wg sync.WaitGroup
		defer wg.Wait()
		for i := range 10 {
			wg.Go(func() {
				if err := transact(t.Context(), db, fmt.Sprint(i), lasting(each)); err != nil {
					t.Error(err)
				}
				done.Add(1)
			})
		}
		for _, writer := range []*Store{s, neighbour, s, neighbour} {
			time.Sleep(each / 2)
			before := done.Load()
			set(t, writer, "k", 1)
			synctest.Wait()
			if n := done.Load() - before; n != 1 {
				t.Errorf("the write waited for %d transactions", n)
			}
		}
	})
}

func TestLongTransactionHaltsNoOtherRequest(t *testing.T) {
	const lease = 2 * time.Second
	// A step's context ends with its lease, so a step has less patience.
	for name, c := range map[string]struct {
		steps  bool
		length time.Duration
	}{"plain": {false, 2 * lease}, "in a step": {true, lease / 2}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				path := newPath(t)
				s, db := open(t, path), application(t, path)
				opts := api.TrackerOptions[string]{Lease: lease, Resumable: c.steps}
				slow := func(ctx context.Context) (string, error) {
					time.Sleep(c.length + 2*lease)
					return "paid", ctx.Err()
				}
				results := make(chan error)
				for i, payments := range []*api.Tracker[string]{serve(t, s, opts), serve(t, open(t, path), opts)} {
					go func() {
						_, err := payments.Do(t.Context(), fmt.Sprint(i), "", func(ctx context.Context) (string, error) {
							if c.steps {
								return api.Step(ctx, "charge", slow, api.StepOptions[string]{})
							}
							return slow(ctx)
						})
						results <- err
					}()
				}
				// The transaction begins just before a renewal is due.
				time.Sleep(lease/2 - time.Millisecond)
				_, err := db.Exec("CREATE TRIGGER no_halt BEFORE UPDATE ON keyactor_records WHEN new.state = 5 OR instr(new.tags, CAST('halted' AS BLOB)) BEGIN INSERT INTO orders VALUES ('halt'); END")
				must(t, errors.Join(err, transact(t.Context(), s.SQL(db), "long", lasting(c.length)), <-results, <-results))
				wantOrders(t, db)
			})
		})
	}
}

func TestApplicationWritesBesideTheStore(t *testing.T) {
	const writers, each = 4, 25
	path := newPath(t)
	s, db := open(t, path), application(t, path+advised)
	readThenWrite := func() error {
		tx, err := db.Begin()
		if err != nil {
			return err
		}
		var n int
		err = tx.QueryRow("SELECT count(*) FROM orders").Scan(&n)
		return errors.Join(err, order(t.Context(), tx, fmt.Sprint(n)), tx.Commit())
	}
	var wg sync.WaitGroup
	for w := range 2 * writers {
		wg.Go(func() {
			for i := range each {
				var err error
				if w < writers {
					err = readThenWrite()
				} else {
					_, err = s.Write(t.Context(), store.Write{Content: entry(fmt.Sprint(w, i), 1)})
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	wantAnswer(t, db, "SELECT count(DISTINCT item) FROM orders", fmt.Sprint(writers*each))
}

// The manual asks for both settings, and this is why.
func TestApplicationNeedsBothSettings(t *testing.T) {
	path := newPath(t)
	s, impatient, deferred := open(t, path), application(t, path), application(t, path+"?_pragma=busy_timeout(10000)")
	must(t, s.db.write(t.Context(), func(c *conn) error {
		return c.transact("BEGIN IMMEDIATE", func() error {
			_, err := impatient.Exec("INSERT INTO orders VALUES ('tea')")
			wantError(t, err, "locked")
			return nil
		})
	}))
	tx, err := deferred.Begin()
	must(t, err)
	must(t, tx.QueryRow("SELECT count(*) FROM orders").Scan(new(int)))
	set(t, s, "k", 1)
	wantError(t, order(t.Context(), tx, "tea"), "locked")
	must(t, tx.Rollback())
}
