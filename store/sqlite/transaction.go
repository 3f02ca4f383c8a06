package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	sqlite3 "modernc.org/sqlite/lib"

	"github.com/keyactor/keyactor/messages"
)

var (
	errEnded = fmt.Errorf("%w: the transaction ended before its work did, and nothing was committed: "+
		"the work must not commit or roll back, nor go on after an error that rolls back", messages.ErrInvalid)
	errNested = fmt.Errorf("%w: a transaction cannot begin in the work of another, since the file has one write lock", messages.ErrInvalid)
)

// A transaction is one of the user's that holds the write lock. Nobody else can
// commit meanwhile, so what the store's readers see is what it would see.
type transaction struct {
	db   *database
	lent *lentConn
	tx   *sql.Tx
	// end rolls back unless there was a commit, and lets the next writer in.
	end func()
	// detach keeps the context from calling end, unless it has already.
	detach func() bool

	mayCommit, refused, ended atomic.Bool
}

// inside is the key under which the work's context holds its transaction.
type inside struct{}

func (x *transaction) context(ctx context.Context) context.Context {
	return context.WithValue(ctx, inside{}, x)
}

// begin waits for the write lock. The transaction must be closed.
func (t *transactor) begin(ctx context.Context) (*transaction, error) {
	db := t.db
	if err := t.check(ctx); err != nil {
		return nil, err
	}
	if err := db.transacting.enter(ctx, db.writer.closed); err != nil {
		return nil, err
	}
	lent, err := t.borrow(ctx)
	if err != nil {
		db.transacting.leave()
		return nil, err
	}
	x := &transaction{db: db, lent: lent}
	if err := db.whileBusy(ctx, func() error { return x.lock(ctx) }); err != nil {
		lent.giveBack()
		db.transacting.leave()
		return nil, err
	}
	locked := time.Now()
	db.inTransaction.Store(true)
	x.end = sync.OnceFunc(func() {
		_ = x.tx.Rollback() // It fails only if the transaction is over.
		x.ended.Store(true)
		db.run += time.Since(locked)
		db.inTransaction.Store(false)
		db.writing.leave()
		db.transacting.leave()
	})
	// Work that ignores its context must not keep the lock.
	x.detach = context.AfterFunc(ctx, x.end)
	if err := x.guard(ctx); err != nil {
		x.close()
		return nil, err
	}
	return x, nil
}

// lock makes one try at the write lock. If it succeeds, it keeps its turn.
func (x *transaction) lock(ctx context.Context) (err error) {
	if err := x.lent.adjust(); err != nil {
		return err
	}
	if err := x.db.writing.enter(ctx, x.db.writer.closed); err != nil {
		return err
	}
	x.db.leaveGap()
	// With the caller's context, database/sql would roll back behind our back, and
	// could interrupt the commit.
	if x.tx, err = x.lent.conn.BeginTx(context.WithoutCancel(ctx), nil); err == nil {
		// BEGIN may be deferred. A write takes the lock even if it changes no row.
		if _, err = x.tx.ExecContext(brief, "DELETE FROM keyactor_schema WHERE 0"); err != nil {
			_ = x.tx.Rollback()
		}
	}
	if err != nil {
		x.db.writing.leave()
	}
	return err
}

// guard makes sure that the work's writes are committed with the store's, or never.
func (x *transaction) guard(ctx context.Context) error {
	// The path may be right and the lock another, as on a connection to a file that
	// has since been replaced. The store's own connections must be locked out.
	err := x.db.readers.try(ctx, func(c *conn) error {
		return c.transact("BEGIN IMMEDIATE", func() error {
			return fmt.Errorf("%w: a connection of the *sql.DB does not share the store's locks: it has another file open, or has locking turned off", messages.ErrInvalid)
		})
	})
	if !isBusy(err) {
		return err
	}
	// A refused commit becomes a rollback. That also stops the statements that would
	// commit one by one after a rollback which the work did not notice.
	return x.lent.hook(func() int32 {
		if x.mayCommit.Load() {
			return 0
		}
		x.refused.Store(true)
		return 1
	}, func() { x.ended.Store(true) })
}

// failure returns the work's own error, unless that stems from a refused commit,
// which SQLite calls "constraint failed".
func (x *transaction) failure(err error) error {
	if x.refused.Load() {
		return x.db.Explain(fmt.Errorf("%w: %w", errEnded, err))
	}
	return err
}

// commit adds the store's own write to the work's, and commits them.
func (x *transaction) commit(ctx context.Context, write func(*conn) error) error {
	if !x.detach() || ctx.Err() != nil {
		return ctx.Err()
	}
	if x.ended.Load() {
		return errEnded
	}
	if err := x.lent.use(write); err != nil {
		return err
	}
	if err := x.db.place.check(); err != nil {
		return err
	}
	x.mayCommit.Store(true)
	switch err := x.tx.Commit(); {
	case errors.Is(err, sql.ErrTxDone):
		return errEnded
	case code(err) == sqlite3.SQLITE_IOERR:
		// The commit may be whole in the log, and come back after a crash.
		return fmt.Errorf("the outcome of the commit is unknown: %w", err)
	case err != nil:
		return fmt.Errorf("the commit failed, and nothing was committed: %w", err)
	}
	return nil
}

func (x *transaction) close() {
	x.detach()
	x.end()
	x.lent.giveBack()
}
