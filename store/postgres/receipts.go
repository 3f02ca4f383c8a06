package postgres

import (
	"cmp"
	"context"
	"fmt"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

const (
	commitStep  = "SELECT {schema}.keyactor_commit_step($1, $2, $3, $4, $5, $6)"
	closeStep   = "SELECT {schema}.keyactor_close_step($1, $2, $3, $4)"
	readReceipt = "SELECT result FROM {schema}.keyactor_receipts WHERE name = $1 AND slot = $2 AND token = $3 AND label = $4 AND committed"
	stepIsOpen  = `SELECT count(*) FROM {schema}.keyactor_records WHERE name = $1 AND slot = $2 AND token = $3 AND NOT EXISTS (
		SELECT FROM {schema}.keyactor_receipts WHERE name = $1 AND slot = $2 AND token = $3 AND label = $4)`
)

// receiptKey returns the primary key of a step's receipt.
func (db *database) receiptKey(ctx context.Context, step store.Step) ([]any, error) {
	slot, err := sqlstore.LocateStep(step)
	if err == nil {
		err = db.needAdditions(ctx)
	}
	return []any{step.Name, slot, []byte(step.Token), []byte(step.Label)}, err
}

// TransactStep implements [store.Transactor].
func (t *transactor[Tx]) TransactStep(ctx context.Context, step store.Step, work func(context.Context, Tx) ([]byte, error)) error {
	key, err := t.db.receiptKey(ctx, step)
	if err != nil {
		return t.db.Explain(err)
	}
	tx, err := t.begin(ctx, 0, "", nil)
	if err != nil {
		return t.db.Explain(err)
	}
	defer tx.end()
	result, err := work(ctx, tx.handle())
	if err != nil {
		return err
	}
	if err := cmp.Or(sqlstore.CheckResult(result), ctx.Err()); err != nil {
		return t.db.Explain(err)
	}
	answer, err := tx.run(ctx, statement{t.db.schema.fill(commitStep), append(append([]any{tx.began}, key...), result)})
	if err != nil && ctx.Err() != nil {
		return t.db.Explain(fmt.Errorf("writing the receipt, which waits if another transaction has locked the request's row: %w", ctx.Err()))
	}
	if code(err) == serializationFailure {
		// The cause may be a removal of the record, or a closing, that the snapshot cannot see.
		tx.end()
		answer = staleSnapshot
	}
	if answer == staleSnapshot {
		open, lookupErr := t.db.own.isOpen(ctx, key)
		if err = cmp.Or(err, lookupErr); lookupErr == nil && !open {
			answer = preempted
		}
	}
	if answer == preempted {
		return store.ErrConflict
	}
	if err == nil {
		err = tx.seal(ctx)
	}
	if err == nil {
		err = tx.commit(tx.life)
	}
	return t.db.Explain(blameWork(err))
}

// isOpen reports whether the record has the step's token, and the step no receipt.
func (db *database) isOpen(ctx context.Context, key []any) (bool, error) {
	// A transaction waits for this, and behind a pooler it may hold the last connection.
	ctx, cancel := context.WithTimeout(ctx, db.lookupTime)
	defer cancel()
	n, err := db.number(ctx, stepIsOpen, key...)
	if err != nil {
		return false, fmt.Errorf("checking the request's token on a second connection: %w", err)
	}
	return n == 1, nil
}

// Receipt implements [store.Receipts].
func (s *Store) Receipt(ctx context.Context, step store.Step) (result []byte, committed bool, err error) {
	key, err := s.db.receiptKey(ctx, step)
	if err == nil {
		result, committed, err = s.db.own.receipt(ctx, key)
	}
	return result, committed, s.db.Explain(err)
}

func (db *database) receipt(ctx context.Context, key []any) (result []byte, committed bool, err error) {
	_, err = db.query(ctx, walkIndex, statement{db.schema.fill(readReceipt), key}, func(row *fields) { result, committed = row.bytes(), true })
	return result, committed && err == nil, err
}

// CloseStep implements [store.Receipts].
func (s *Store) CloseStep(ctx context.Context, step store.Step) (result []byte, committed bool, err error) {
	key, err := s.db.receiptKey(ctx, step)
	if err == nil {
		err = s.db.own.close(ctx, key)
	}
	if err == nil {
		result, committed, err = s.db.own.receipt(ctx, key)
	}
	return result, committed, s.db.Explain(err)
}

// close waits in short turns, so that it keeps no connection from others.
func (db *database) close(ctx context.Context, key []any) error {
	for tries := 0; ; tries++ {
		closed, err := db.number(ctx, closeStep, key...)
		if err == nil && closed == 0 {
			err = sqlstore.Pause(ctx, tries+3)
		} else if err == nil || tries == 0 || ctx.Err() == nil {
			return err
		}
		if err != nil {
			return fmt.Errorf("the step's transaction is still open, or another has locked the request's row: %w", err)
		}
	}
}
