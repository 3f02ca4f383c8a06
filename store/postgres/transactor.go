package postgres

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// A session is one transaction on a connection of the application's. Each of its
// statements selects one bigint.
type session[Tx any] interface {
	// begin starts the transaction with a statement. The transaction may last as long as life.
	begin(ctx, life context.Context, first statement) (int64, error)
	// handle is what the work gets.
	handle() Tx
	run(ctx context.Context, s statement) (int64, error)
	commit(ctx context.Context) error
	// commitAfter commits unless the statement fails.
	commitAfter(ctx context.Context, last statement) (int64, error)
	// release rolls back what is not committed, and gives the connection back.
	release(ctx context.Context)
}

// What the functions of the first addition return in place of a time.
const (
	elsewhere     = -1
	preempted     = -2
	keyTaken      = -3
	staleSnapshot = -4
)

const (
	// grace is how long a commit or a rollback may go on after its caller's context has ended.
	grace = 2 * time.Second
	// longestIdle is how long a transaction may send nothing, unless the application has its own limit.
	longestIdle = 15 * time.Second
)

var (
	errElsewhere = fmt.Errorf("%w: the transactions are not in the database that holds the store", messages.ErrInvalid)
	errOther     = fmt.Errorf("%w: the transactor was made for another store; a type that wraps the store must embed *postgres.Store", messages.ErrInvalid)

	errEndedByWork = errors.New("the work must not commit or roll back its transaction; what it committed itself is not recorded")
	errSwallowed   = errors.New("a statement failed and aborted the transaction, but the work returned no error")
)

type transactor[Tx any] struct {
	db      *database
	engine  *engine
	connect func(context.Context) (session[Tx], error)
	// reached is set once a transaction has found the store's tables.
	reached atomic.Bool
}

// backend is also a method of every type that embeds a *Store.
func (s *Store) backend() *database { return s.db }

// Serves implements [store.Transactor].
func (t *transactor[Tx]) Serves(ctx context.Context, s store.Store) error {
	ours, ok := s.(interface{ backend() *database })
	if !ok {
		return t.db.Explain(errOther)
	}
	if err := t.db.sameAs(ctx, ours.backend()); err != nil || t.reached.Load() {
		return t.db.Explain(err)
	}
	tx, err := t.begin(ctx, 0, "", nil)
	if err == nil {
		tx.end()
	}
	return t.db.Explain(err)
}

func (db *database) sameAs(ctx context.Context, other *database) error {
	if other.schema != db.schema {
		return errOther
	}
	if place := db.place.Load(); other == db || place != 0 && place == other.place.Load() {
		return nil
	}
	here, err := db.locate(ctx)
	if err != nil {
		return err
	}
	there, err := other.number(ctx, "SELECT {schema}.keyactor_place()")
	if missing(err) || err == nil && there != here {
		return errOther
	}
	if err == nil {
		other.place.Store(there)
	}
	return err
}

// A transaction is a session that has begun.
type transaction[Tx any] struct {
	session[Tx]
	// began is what keyactor_begin returned.
	began int64
	// life outlasts the caller's context by the grace.
	life   context.Context
	cancel context.CancelFunc
	detach func() bool
	limit  *time.Timer
	ended  bool
}

// begin checks the place each time, since a pool may come to point elsewhere.
func (t *transactor[Tx]) begin(ctx context.Context, lock int64, name string, slot []byte) (*transaction[Tx], error) {
	if err := t.db.needAdditions(ctx); err != nil {
		return nil, err
	}
	place := t.db.place.Load()
	for tries := 0; ; tries++ {
		s, err := t.connect(ctx)
		if err != nil {
			return nil, err
		}
		tx := &transaction[Tx]{session: s}
		tx.life, tx.cancel = context.WithCancel(context.WithoutCancel(ctx))
		tx.detach = context.AfterFunc(ctx, func() { time.AfterFunc(grace, tx.cancel) })
		tx.began, err = s.begin(ctx, tx.life, statement{t.db.beginSQL, []any{place, lock, name, slot, t.db.longestIdle.Milliseconds()}})
		if err == nil && tx.began != elsewhere {
			t.reached.Store(true)
			return tx, nil
		}
		tx.end()
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case err == nil || missing(err):
			tried := place
			if place, err = t.db.locate(ctx); err != nil {
				return nil, err
			}
			if place == tried {
				return nil, errElsewhere
			}
		case refused(err) || tries >= mostBroken:
			return nil, err
		}
	}
}

// mostBroken is how many connections begin tries. After a restart all idle ones are broken.
const mostBroken = 32

// seal ends the work's part. What follows is no longer cut short by the caller.
func (tx *transaction[Tx]) seal(ctx context.Context) error {
	tx.limit = time.AfterFunc(longestExchange, tx.cancel)
	return ctx.Err()
}

// end may be called again.
func (tx *transaction[Tx]) end() {
	if tx.ended {
		return
	}
	tx.ended = true
	if tx.limit == nil {
		tx.limit = time.AfterFunc(grace, tx.cancel)
	}
	tx.release(tx.life)
	tx.limit.Stop()
	tx.detach()
	tx.cancel()
}

// blameWork names what the work did to make the statement after it fail.
func blameWork(err error) error {
	switch code(err) {
	case inFailedTransaction:
		return fmt.Errorf("%w: %w", errSwallowed, err)
	case invalidTermination:
		return errEndedByWork
	}
	return err
}
