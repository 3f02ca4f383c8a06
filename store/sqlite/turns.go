package sqlite

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// SQLite has one write lock and no queue for it: whoever asks at the right moment
// wins. So a store's writers queue among themselves, and only the first of them
// polls the file.

const (
	// Another process gets the lock only if it is free when that process polls. So once
	// transactions have held it for longestRun in all, the next one leaves a gap,
	// which is longer than the time between two polls.
	longestRun = 50 * time.Millisecond
	gap        = 3 * time.Millisecond
)

// A line admits one goroutine at a time, in the order of arrival.
type line chan struct{}

func (l line) enter(ctx context.Context, closed <-chan struct{}) error {
	select {
	case l <- struct{}{}:
		return nil
	case <-closed:
		return sqlstore.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l line) leave() { <-l }

type turns struct {
	// writing is held for each try at the write lock, and for as long as that is held.
	// A transaction first passes transacting, so the store's own writes wait for one
	// transaction at most, however many there are.
	writing, transacting line
	// run is how long transactions have held the lock since the last gap. transacting guards it.
	run time.Duration

	// These tell what a call that timed out was waiting for.
	inTransaction atomic.Bool
	lastBusy      atomic.Int64
}

// leaveGap needs both lines.
func (t *turns) leaveGap() {
	if t.run >= longestRun {
		t.run = 0
		time.Sleep(gap)
	}
}

// busy reports whether the error means that the file was locked, and notes that.
func (t *turns) busy(err error) bool {
	if !isBusy(err) {
		return false
	}
	t.lastBusy.Store(now())
	return true
}

// whileBusy calls try again for as long as it finds the file locked.
func (t *turns) whileBusy(ctx context.Context, try func() error) error {
	for {
		if err := try(); !t.busy(err) {
			return err
		}
		if err := sqlstore.Pause(ctx, 0); err != nil {
			return err
		}
	}
}

// blame adds to a timeout who had the write lock at the time, if anyone did.
func (t *turns) blame(err error) error {
	const recently = 250 * time.Millisecond
	switch {
	case !errors.Is(err, context.DeadlineExceeded):
		return err
	case t.inTransaction.Load():
		return fmt.Errorf("the work of a Transact or TxStep kept the file locked; such work must be short, and must not wait for the store: %w", err)
	case now()-t.lastBusy.Load() < recently.Microseconds():
		return fmt.Errorf("another connection kept the file locked: %w", err)
	}
	return err
}

func (db *database) read(ctx context.Context, work func(*conn) error) error {
	return db.whileBusy(ctx, func() error { return db.readers.try(ctx, work) })
}

func (db *database) write(ctx context.Context, work func(*conn) error) error {
	return db.whileBusy(ctx, func() error { return db.tryWrite(ctx, work) })
}

// tryWrite runs work on the writer, in its turn.
func (db *database) tryWrite(ctx context.Context, work func(*conn) error) error {
	if err := db.writing.enter(ctx, db.writer.closed); err != nil {
		return err
	}
	defer db.writing.leave()
	return db.writer.try(ctx, work)
}
