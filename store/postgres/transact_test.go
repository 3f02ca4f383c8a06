package postgres

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/storetest"
)

// runTransactorContract gives the suite two schemas in turn. Emptying their tables
// takes a fraction of the time that new ones would.
func runTransactorContract(t *testing.T, connect driver, url string) {
	another, drop := pgtest.FreshSchema(url)
	t.Cleanup(func() { must(t, drop()) })
	var databases []func(*testing.T) storetest.Database[handle]
	for _, url := range []string{url, another} {
		a, b := newShop(t, url), open(t, url, Options{})
		db := storetest.Database[handle]{
			A: a.Store, B: b, TransactorA: connect(t, a.Store, url), TransactorB: connect(t, b, url),
			Insert: func(_ context.Context, tx handle, text string) error { return a.insert(tx, text) },
			Rows: func(ctx context.Context) ([]string, error) {
				rows, _ := a.conn.Query(ctx, a.db.schema.fill("SELECT id FROM {schema}.orders")) // CollectRows has the error.
				return pgx.CollectRows(rows, pgx.RowTo[string])
			},
		}
		databases = append(databases, func(t *testing.T) storetest.Database[handle] {
			exec(t, a.conn, a.db.schema.fill("DELETE FROM {schema}.keyactor_records; DELETE FROM {schema}.orders"))
			return db
		})
	}
	opened := 0
	storetest.RunTransactor(t, func(t *testing.T) storetest.Database[handle] {
		opened++
		return databases[opened%2](t)
	})
}

func TestTransactorContract(t *testing.T) {
	eachDriver(t, func(t *testing.T, connect driver) {
		eachIsolation(t, func(t *testing.T, url string) { runTransactorContract(t, connect, url) })
	})
}

func TestTransactorContractBehindATransactionPooler(t *testing.T) {
	eachDriver(t, func(t *testing.T, connect driver) {
		runTransactorContract(t, connect, pgtest.With(pgtest.Pooled(t, pgtest.URL(t)), "default_query_exec_mode", "simple_protocol"))
	})
}

func TestNeighbouringRequestsDoNotFailEachOther(t *testing.T) {
	eachIsolation(t, func(t *testing.T, url string) {
		s := newShop(t, url)
		db := withPgx(t, s.Store, url)
		_, err := s.transact(db, "a", func(handle) error {
			_, err := s.transact(db, "b", nil)
			return err
		})
		must(t, err)
		s.wantOrders("a", 1)
		s.wantOrders("b", 1)
	})
}

func TestClaimDuringTheWorkUndoesIt(t *testing.T) {
	eachDriver(t, func(t *testing.T, connect driver) {
		eachIsolation(t, func(t *testing.T, url string) {
			s := newShop(t, url)
			rec, err := s.transact(connect(t, s.Store, url), "a", func(handle) error {
				_, err := s.claim(bounded(t), "a")
				return err
			})
			if rec.Token != "first" || rec.State != messages.StateProcessing || err != nil {
				t.Errorf("Transact returned %+v, %v; want the claim", rec, err)
			}
			s.wantOrders("a", 0)
		})
	})
}

func TestStepSeesWhatHappensDuringItsWork(t *testing.T) {
	write := func(s *shop, state messages.State, token string) error {
		_, err := s.Write(s.t.Context(), store.Write{Content: requestOf("a", token, state), IfToken: "first"})
		return err
	}
	meanwhile := map[string]struct {
		do     func(*shop, store.Step) error
		orders int
	}{
		"renewed": {func(s *shop, step store.Step) error {
			return s.Renew(s.t.Context(), step.Name, []store.Held{{Key: step.Key, Token: step.Token}}, time.Hour)
		}, 1},
		"closed": {func(s *shop, step store.Step) error {
			_, _, err := s.CloseStep(s.t.Context(), step)
			return err
		}, 0},
		"replaced": {func(s *shop, _ store.Step) error { return write(s, messages.StateProcessing, "second") }, 0},
		"released": {func(s *shop, _ store.Step) error { return write(s, messages.StateUnknown, "") }, 0},
	}
	eachIsolation(t, func(t *testing.T, url string) {
		s := newShop(t, url)
		for name, connect := range drivers {
			db := connect(t, s.Store, url)
			for what, c := range meanwhile {
				exec(t, s.conn, "DELETE FROM keyactor_records; DELETE FROM orders")
				step := s.hold("a")
				err := s.step(db, step, func(handle) error { return c.do(s, step) })
				if want := []error{store.ErrConflict, nil}[c.orders]; !errors.Is(err, want) {
					t.Errorf("with %s, a step that was %s returned %v, want %v", name, what, err, want)
				}
				s.wantOrders("a", c.orders)
			}
		}
	})
}

func TestWorkThatEndsItsTransactionIsNotRecorded(t *testing.T) {
	ends := map[string]func(handle) error{
		"Commit":   func(tx handle) error { return tx.commit() },
		"Rollback": func(tx handle) error { return tx.rollback() },
		"COMMIT":   func(tx handle) error { return tx.exec("COMMIT") },
		"ROLLBACK": func(tx handle) error { return tx.exec("ROLLBACK") },
		"chain":    func(tx handle) error { return tx.exec("ROLLBACK AND CHAIN") },
		"error":    func(tx handle) error { return tx.exec("SELECT 1/0") },
	}
	eachDriver(t, func(t *testing.T, connect driver) {
		s := newShop(t, pgtest.URL(t))
		db := connect(t, s.Store, s.url)
		for how, end := range ends {
			swallow := func(tx handle) error { _ = end(tx); return nil }
			want := errEndedByWork
			if how == "error" {
				want = errSwallowed
			}
			if _, err := s.transact(db, how, swallow); !errors.Is(err, want) || s.get(how).State != messages.StateUnknown {
				t.Errorf("after %s, Transact returned %v, and the record is %v", how, err, s.get(how).State)
			}
			step := s.hold("step " + how)
			err := s.step(db, step, swallow)
			if _, committed, _ := s.CloseStep(t.Context(), step); !errors.Is(err, want) || committed {
				t.Errorf("after %s, TransactStep returned %v, and is committed: %v", how, err, committed)
			}
			s.wantCompletes(db, "after "+how)
		}
	})
}

func TestCommitThatIsRefusedFreesTheKey(t *testing.T) {
	eachDriver(t, func(t *testing.T, connect driver) {
		s := newShop(t, pgtest.URL(t))
		db := connect(t, s.Store, s.url)
		exec(t, s.conn, "ALTER TABLE orders ADD UNIQUE (id) INITIALLY DEFERRED")
		_, err := s.transact(db, "a", func(tx handle) error { return s.insert(tx, "a") })
		wantError(t, err, "duplicate key")
		s.wantNothing("a")
		s.wantCompletes(db, "a")
	})
}

func TestPgxTxHasSavepointsAndEndsWithTheWork(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	db := s.Pgx(poolAt(t, pgtest.With(s.url, "pool_max_conns", "1")))
	insert := s.db.schema.fill("INSERT INTO {schema}.orders VALUES ($1)")
	var kept []pgx.Tx
	for i, nested := range []bool{false, true, false} {
		id := fmt.Sprint(i)
		_, err := db.Transact(t.Context(), "orders", []byte(id), func(ctx context.Context, tx pgx.Tx) (store.Content, error) {
			for _, old := range kept {
				if _, err := old.Exec(ctx, insert, id); !errors.Is(err, pgx.ErrTxClosed) {
					t.Errorf("a Tx of earlier work returned %v", err)
				}
			}
			if kept = append(kept, tx); nested {
				inner, err := tx.Begin(ctx)
				must(t, err)
				_, err = inner.Exec(ctx, insert, id)
				must(t, errors.Join(err, inner.Rollback(ctx)))
				inner, err = tx.Begin(ctx)
				must(t, err)
				kept = append(kept, inner)
			}
			_, err := tx.Exec(ctx, insert, id)
			return requestOf(id, id, messages.StateCompleted), err
		})
		must(t, err)
		s.wantOrders(id, 1)
	}

	_, err := db.Transact(t.Context(), "orders", []byte("open"), func(ctx context.Context, tx pgx.Tx) (store.Content, error) {
		_, err := tx.Query(ctx, "SELECT 1")
		return requestOf("open", "t", messages.StateCompleted), err
	})
	wantError(t, err, "left rows or a batch open")
	s.wantNothing("open")
}

func TestTransactAddsFewRoundTrips(t *testing.T) {
	// By hand it takes four beside the work's: begin, insert the key, store the result, commit.
	for name, want := range map[string]int{"pgx": 2, "sql": 4} {
		s := newShop(t, pgtest.URL(t))
		proxy := pgtest.NewProxy(t, s.url)
		db, fewest := drivers[name](t, s.Store, proxy.URL()), math.MaxInt
		for i := range 10 { // Now and then a connection is set up or pinged.
			before := proxy.Requests() + int(s.db.pool.Stat().AcquireCount())
			_, err := s.transact(db, fmt.Sprint(i), nil)
			must(t, err)
			fewest = min(fewest, proxy.Requests()+int(s.db.pool.Stat().AcquireCount())-before-1)
		}
		if fewest != want {
			t.Errorf("with %s it takes %d round trips beside the work's, want %d", name, fewest, want)
		}
	}
}

func TestTransactionsAreFlushedWhateverTheServersDefault(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	exec(t, s.conn, `CREATE FUNCTION insist() RETURNS trigger LANGUAGE plpgsql AS
			'BEGIN ASSERT current_setting(''synchronous_commit'') = ''on''; RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER insist AFTER INSERT ON orders INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION insist()`)
	db := withPgx(t, s.Store, pgtest.With(s.url, "synchronous_commit", "off"))
	s.wantCompletes(db, "a")
	must(t, s.step(db, s.hold("b"), nil))
}

func TestReceiptsGoWhenAnExpiredIDIsUsedAgain(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	must(t, s.step(withPgx(t, s.Store, s.url), s.hold("a"), nil))
	must(t, s.complete(t.Context(), "a"))
	exec(t, s.conn, "UPDATE keyactor_records SET created_at = 1, prune_at = 1")
	if rec, err := s.claim(t.Context(), "a"); rec.State != messages.StateProcessing || err != nil {
		t.Fatalf("the claim returned %+v, %v", rec, err)
	}
	if n := count(t, s.conn, "SELECT count(*) FROM keyactor_receipts"); n != 0 {
		t.Errorf("%d receipts are left", n)
	}
}

func TestRowsLeftOpenAreNamed(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	db := stdlib.OpenDBFromPool(poolAt(t, s.url))
	defer db.Close()
	_, err := s.SQL(db).Transact(t.Context(), "orders", []byte("a"), func(ctx context.Context, tx *sql.Tx) (store.Content, error) {
		rows, err := tx.QueryContext(ctx, "SELECT generate_series(1, 3)")
		must(t, err)
		t.Cleanup(func() { _ = rows.Close() })
		return requestOf("a", "token", messages.StateCompleted), rows.Err()
	})
	if s.wantNothing("a"); !strings.Contains(fmt.Sprint(err), "left rows open") {
		t.Errorf("Transact returned %v", err)
	}
}
