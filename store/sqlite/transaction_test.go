package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// oneConnection shows whatever a transaction leaves on its connection to the next user.
func oneConnection(t *testing.T, settings string) (*Store, *sql.DB) {
	path := newPath(t)
	s, db := open(t, path), application(t, path+settings)
	db.SetMaxOpenConns(1)
	return s, db
}

func runStep(ctx context.Context, db store.Transactor[*sql.Tx], step store.Step, work func(context.Context, *sql.Tx) error) error {
	return db.TransactStep(ctx, step, func(ctx context.Context, tx *sql.Tx) ([]byte, error) { return nil, work(ctx, tx) })
}

func TestWorkThatEndsItsTransactionCommitsNothing(t *testing.T) {
	script := func(text string) func(*sql.Tx) error {
		return func(tx *sql.Tx) error {
			_, err := tx.Exec(text)
			return err
		}
	}
	for name, end := range map[string]func(*sql.Tx) error{
		"Commit": (*sql.Tx).Commit, "Rollback": (*sql.Tx).Rollback,
		"COMMIT": script("COMMIT"), "ROLLBACK": script("ROLLBACK"), "a new transaction": script("ROLLBACK; BEGIN"),
		"an error that rolls back": script("CREATE TABLE t (n NOT NULL); INSERT OR ROLLBACK INTO t VALUES (NULL)"),
	} {
		t.Run(name, func(t *testing.T) {
			s, db := oneConnection(t, "")
			step := hold(t, s, "stepped", "t")
			careless := func(ctx context.Context, tx *sql.Tx) error {
				must(t, order(ctx, tx, "before"))
				_ = end(tx)
				_ = order(ctx, tx, "after")
				return nil
			}
			wantIs(t, transact(t.Context(), s.SQL(db), "k", careless), errEnded)
			wantIs(t, runStep(t.Context(), s.SQL(db), step, careless), errEnded)
			wantStored(t, s, "k", false)
			wantAnswer(t, db, "SELECT count(*) FROM keyactor_receipts", "0")

			_, err := db.Exec("INSERT INTO orders VALUES ('plain')")
			must(t, errors.Join(err, transact(t.Context(), s.SQL(db), "k", ordering("next"))))
			wantOrders(t, db, "plain", "next")
		})
	}
}

func TestRefusedCommitIsExplained(t *testing.T) {
	s, db := oneConnection(t, "")
	err := transact(t.Context(), s.SQL(db), "k", func(ctx context.Context, tx *sql.Tx) error {
		return errors.Join(order(ctx, tx, "lost"), tx.Commit())
	})
	wantError(t, err, "the work must not commit")
	wantOrders(t, db)
}

func TestWorkMayUseSavepointsAndLeaveRowsOpen(t *testing.T) {
	s, db := oneConnection(t, "")
	must(t, transact(t.Context(), s.SQL(db), "k", func(ctx context.Context, tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `SAVEPOINT a; INSERT INTO orders VALUES ('undone'); ROLLBACK TO a;
			INSERT INTO orders VALUES ('kept'); RELEASE a`)
		must(t, err)
		rows, err := tx.QueryContext(ctx, "SELECT * FROM orders")
		must(t, err)
		rows.Next()
		return rows.Err()
	}))
	wantOrders(t, db, "kept")
	set(t, s, "unlocked", 1)
}

func TestCommitThatFailsLeavesTheIDFree(t *testing.T) {
	s, db := oneConnection(t, "?_pragma=foreign_keys(1)")
	_, err := db.Exec("CREATE TABLE parts (id PRIMARY KEY, whole REFERENCES parts DEFERRABLE INITIALLY DEFERRED)")
	must(t, err)
	wantError(t, transact(t.Context(), s.SQL(db), "k", func(ctx context.Context, tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, "INSERT INTO parts VALUES (1, 2)")
		return err
	}), "nothing was committed")
	must(t, transact(t.Context(), s.SQL(db), "k", ordering("next")))
	wantOrders(t, db, "next")
}

func TestCommitIsSyncedAndTheConnectionKeepsItsSettings(t *testing.T) {
	for was, during := range map[string]string{"0": "2", "1": "2", "3": "3"} {
		s, db := oneConnection(t, "?_pragma=busy_timeout(1234)&_pragma=synchronous("+was+")")
		for _, outcome := range []error{errors.New("declined"), nil} {
			wantIs(t, transact(t.Context(), s.SQL(db), "k", func(ctx context.Context, tx *sql.Tx) error {
				var level, full string
				must(t, tx.QueryRowContext(ctx, "SELECT * FROM pragma_synchronous, pragma_fullfsync").Scan(&level, &full))
				if level != during || full != "1" {
					t.Errorf("synchronous = %s became %s, with fullfsync = %s", was, level, full)
				}
				return outcome
			}), outcome)
			wantAnswer(t, db, "PRAGMA synchronous", was)
			wantAnswer(t, db, "PRAGMA fullfsync", "0")
			wantAnswer(t, db, "PRAGMA busy_timeout", "1234")
		}
	}
}

func TestNestedTransactionIsRefused(t *testing.T) {
	s, db := oneConnection(t, "")
	must(t, transact(t.Context(), s.SQL(db), "outer", func(ctx context.Context, tx *sql.Tx) error {
		// A new transactor has its pool yet to check, and the only connection is taken.
		inner := s.SQL(db)
		wantIs(t, inner.Serves(ctx, s), errNested)
		wantIs(t, transact(ctx, inner, "inner", ordering("inner")), errNested)
		return order(ctx, tx, "outer")
	}))
	wantOrders(t, db, "outer")
}

func TestWorkThatIgnoresItsContextLosesTheLock(t *testing.T) {
	s, db := oneConnection(t, "")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	wantIs(t, transact(ctx, s.SQL(db), "k", func(_ context.Context, tx *sql.Tx) error {
		must(t, order(t.Context(), tx, "lost"))
		cancel()
		set(t, s, "unlocked", 1)
		return nil
	}), context.Canceled)
	wantOrders(t, db)
}

func TestReceiptsLeaveTheFileWithTheirRecord(t *testing.T) {
	s, db := oneConnection(t, "")
	expire := func(id string) {
		done := request(id, "t")
		done.MaxAge = time.Microsecond
		rec, err := s.Write(t.Context(), store.Write{Content: done, IfToken: "t"})
		must(t, err)
		time.Sleep(time.Until(rec.ExpiresAt))
	}
	for id, remove := range map[string]func(id string) error{
		"released": func(id string) error {
			absent := request(id, "t")
			absent.State = messages.StateUnknown
			_, err := s.Write(t.Context(), store.Write{Content: absent, IfToken: "t"})
			return err
		},
		"pruned": func(id string) error {
			expire(id)
			_, _, err := s.Prune(t.Context(), "", 10)
			return err
		},
		"claimed again": func(id string) error {
			expire(id)
			hold(t, s, id, "next")
			return nil
		},
		"transacted": func(id string) error {
			expire(id)
			return transact(t.Context(), s.SQL(db), id, ordering(id))
		},
		"removed by the first release": func(id string) error {
			_, err := db.Exec(`DELETE FROM keyactor_payloads WHERE id = (SELECT record FROM keyactor_receipts);
				DELETE FROM keyactor_records WHERE slot = ?`, []byte(id))
			return err
		},
	} {
		step := hold(t, s, id, "t")
		must(t, runStep(t.Context(), s.SQL(db), step, ordering(id)))
		step.Label = "closed"
		_, _, err := s.CloseStep(t.Context(), step)
		must(t, err)
		wantAnswer(t, db, "SELECT count(*) FROM keyactor_receipts", "2")
		must(t, remove(id))
		wantAnswer(t, db, "SELECT count(*) FROM keyactor_receipts", "0")
	}
	wantAnswer(t, db, "SELECT count(*) FROM keyactor_payloads WHERE id NOT IN (SELECT id FROM keyactor_records)", "0")
}
