package postgres

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

//go:embed additions/1.sql
var firstAddition string

// additions are what a schema gains without a new version, so that the first
// release can still open it. Each is safe to run again.
var additions = []string{firstAddition}

// An addition locks the records for a moment, and writers queue behind it while it
// waits for that lock. So Open waits only briefly. A call that needs the additions
// waits for over a second, which is when autovacuum gives way, but seldom.
const (
	addAtOpen     = 200 * time.Millisecond
	addOnDemand   = 1200 * time.Millisecond
	addAgainAfter = 5 * time.Second
)

// adder sees to it that the schema has the additions before they are used.
type adder struct {
	present   atomic.Bool
	mustExist bool
	// turn guards the rest.
	turn     chan struct{}
	failure  error
	failedAt time.Time
}

// readAdditions notes whether the schema has all additions, and returns its
// identity, which is zero if it has none.
func (db *database) readAdditions(ctx context.Context) (identity int64, err error) {
	found, err := db.unchecked().number(ctx, "SELECT count(to_regclass($1))", db.schema.fill("{schema}.keyactor_additions"))
	if err != nil || found == 0 {
		return 0, err
	}
	const read = `SELECT max(level), max(oldest), max(identity) FILTER (WHERE level = 1) FROM {schema}.keyactor_additions`
	var level, oldest int
	_, err = db.unchecked().query(ctx, readClock, statement{sql: db.schema.fill(read)}, func(row *fields) {
		level, oldest, identity = int(row.number()), int(row.number()), row.number()
	})
	if err == nil {
		err = sqlstore.CheckAdditions(level, oldest, len(additions))
	}
	if code(err) == noPrivilege {
		return 0, nil
	}
	db.adder.present.Store(err == nil && level >= len(additions))
	return identity, err
}

// add runs the additions if they are missing and the options allow it. Their
// failure is left in the adder, since all that came before them works without.
func (db *database) add(ctx context.Context, patience time.Duration) error {
	a := &db.adder
	identity, err := db.readAdditions(ctx)
	if err == nil && !a.present.Load() && !a.mustExist && time.Since(a.failedAt) > addAgainAfter {
		script := db.inTurn(strings.Join(additions, "\n"), patience)
		a.failure = db.borrow(ctx, func(conn *pgx.Conn) error { return conn.PgConn().Exec(ctx, script).Close() })
		if patience == addOnDemand && ctx.Err() == nil {
			a.failedAt = time.Now()
		}
		identity, err = db.readAdditions(ctx)
	}
	db.identity.CompareAndSwap(0, identity)
	return err
}

// inTurn makes a script wait for any other that changes the schema. Two transactions
// that both find a table missing would both create it.
func (db *database) inTurn(script string, patience time.Duration) string {
	return fmt.Sprintf("SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = %d; SELECT pg_advisory_xact_lock(%d);\n%s",
		patience.Milliseconds(), db.lockOf("", nil), db.schema.fill(script))
}

// needAdditions looks again each time, so a script takes effect without a restart.
func (db *database) needAdditions(ctx context.Context) error {
	a := &db.adder
	if db.life.Err() != nil {
		return sqlstore.ErrClosed
	}
	if a.present.Load() {
		return nil
	}
	select {
	case a.turn <- struct{}{}:
		defer func() { <-a.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	// A read makes sure that the name still leads to the schema that was opened.
	if _, err := db.own.number(ctx, "SELECT 0::bigint"); err != nil {
		return err
	}
	if err := db.own.add(ctx, addOnDemand); err != nil || a.present.Load() {
		return err
	}
	missing := "the schema lacks the tables and functions for transactions: run " + db.schema.scriptName()
	if a.failure != nil {
		return fmt.Errorf("%s (the store tried, and got: %s)", missing, a.failure.Error())
	}
	return errors.New(missing)
}
