package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// longestExchange is the deadline for callers that bring none.
const longestExchange = time.Minute

// nowMicros is when the transaction began. That is before any row is read, or a
// lease renewed in between would look lapsed.
const nowMicros = "(extract(epoch FROM now()) * 1000000)::bigint"

// A query's prelude reads the clock.
const (
	readClock = "SELECT " + nowMicros
	// walkIndex also keeps a page's cost from depending on statistics, which lag
	// behind a table that grows quickly.
	walkIndex = readClock + `, set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
		set_config('enable_sort', 'off', true), set_config('jit', 'off', true)`
)

// readCommitted lasts for one transaction. The store's statements need no more,
// and at serializable they would make the application's transactions fail.
var readCommitted = statement{sql: "SET transaction_isolation = 'read committed'"}

// exchange runs the statements as one transaction, in one round trip. It reports
// whether the connection broke.
func (db *database) exchange(ctx context.Context, statements []statement, visit func(statement int, row *fields)) (broke bool, err error) {
	return db.converse(ctx, func(ctx context.Context, conn *pgx.Conn) error { return db.send(ctx, conn, nil, statements, visit) })
}

// send is the function of that name, at read committed.
func (db *database) send(ctx context.Context, conn *pgx.Conn, prepareAs func(sql string) string, statements []statement, visit func(statement int, row *fields)) error {
	if !db.strict {
		return send(ctx, conn, prepareAs, statements, visit)
	}
	return send(ctx, conn, prepareAs, append([]statement{readCommitted}, statements...), func(statement int, row *fields) { visit(statement-1, row) })
}

// converse is exchange for a caller whose statements depend on the connection.
func (db *database) converse(ctx context.Context, talk func(context.Context, *pgx.Conn) error) (broke bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, longestExchange)
	defer cancel()
	defer context.AfterFunc(db.life, cancel)()
	err = db.borrow(ctx, func(conn *pgx.Conn) error {
		err := talk(ctx, conn)
		broke = err != nil && conn.IsClosed()
		return err
	})
	if isOtherTable(err) {
		if err = db.follow(ctx); err == nil {
			err = errFollowed
		}
	}
	if err != nil && ctx.Err() != nil {
		return false, ctx.Err()
	}
	return broke, err
}

// errFollowed from exchange means that nothing ran, and that another try will.
var errFollowed = fmt.Errorf("the tables were restored: %w", sqlstore.ErrBusy)

// borrow takes a bad connection out of the pool at once. Left to pgx, one whose
// server hangs would keep its place for 15 seconds.
func (db *database) borrow(ctx context.Context, use func(*pgx.Conn) error) error {
	if db.life.Err() != nil {
		return sqlstore.ErrClosed
	}
	conn, err := db.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	// After a failover, a new connection may find the primary.
	if err = use(conn.Conn()); conn.Conn().IsClosed() || code(err) == readOnly {
		hangUp(conn.Hijack())
	}
	return err
}

func hangUp(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx) // Nothing depends on a clean goodbye.
}

// query runs a statement that is safe to repeat, and returns the time. It tries
// other connections while they turn out to be broken, as all are after a restart.
// It waits for a locked table in short turns.
func (db *database) query(ctx context.Context, prelude string, s statement, visit func(row *fields)) (now int64, err error) {
	visited := false
	var lockedSince time.Time
	for broken := 0; ; {
		first := statement{sql: prelude + boundRead}
		if db.check != "" {
			first = statement{first.sql + db.check, []any{db.table.Load()}}
		}
		broke, err := db.exchange(ctx, []statement{first, s}, func(statement int, row *fields) {
			if statement == 0 {
				now = row.number()
				return
			}
			visited = true
			visit(row)
		})
		switch {
		case err == nil || visited:
			return now, err
		case broke && broken < db.maxConns:
			broken++
		case code(err) == lockNotAvailable:
			at := time.Now()
			db.lockedAt.Store(&at)
			if lockedSince = cmp.Or(lockedSince, at); at.Sub(lockedSince) > longestExchange {
				return now, context.DeadlineExceeded
			}
		case code(err) != serializationFailure && !errors.Is(err, errFollowed):
			return now, err
		}
	}
}

// number returns the one bigint that a query selects.
func (db *database) number(ctx context.Context, sql string, args ...any) (n int64, err error) {
	_, err = db.query(ctx, walkIndex, statement{db.schema.fill(sql), args}, func(row *fields) { n = row.number() })
	return n, err
}
