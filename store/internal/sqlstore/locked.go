package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/keyactor/keyactor/store"
)

// Another transaction can lock a row for as long as it likes. A batch that waited
// for it would hold up its other rows and its lane. So the backend sets that row
// aside, and the caller waits for it outside the batcher, or goes on without it.

var errLocked = errors.New("another transaction has locked the record's row, or its table")

const (
	forever = time.Duration(math.MaxInt64)
	// longestCommit tells a row that somebody keeps locked from one that is just being written.
	longestCommit = time.Second
	// A renewal waits for a locked row for at most this share of the lease, since
	// the next renewal of the other rows comes only after it.
	leaseShare = 16
)

// Unrenewed is the error of a Renew that renewed all claims but these.
type Unrenewed []store.Held

func (u Unrenewed) Error() string {
	return fmt.Sprintf("%d of the claims were not renewed: %v", len(u), errLocked)
}

// Unrenewed is how package storeclient, which cannot import this one, knows the error.
func (u Unrenewed) Unrenewed() []store.Held { return u }

// apply commits the edits, and waits for rows that are locked.
func (s *Store) apply(ctx context.Context, edits ...*edit) error {
	_, err := s.applyWithin(ctx, forever, edits)
	return err
}

// applyWithin returns the edits whose rows were still locked when the patience or
// the context ran out. All others have then been committed.
func (s *Store) applyWithin(ctx context.Context, patience time.Duration, edits []*edit) (locked []*edit, err error) {
	if locked, err = s.applyToFree(ctx, edits); len(locked) == 0 {
		return nil, err
	}
	for began, tries := time.Now(), 0; len(locked) > 0 && time.Since(began) < patience; tries++ {
		_ = Pause(ctx, tries+3) // If the context has ended, the next line says so.
		still, err := s.applyToFree(ctx, locked)
		if err != nil && ctx.Err() != nil {
			return locked, fmt.Errorf("%w: %w", errLocked, err)
		} else if err != nil {
			return nil, err
		}
		locked = still
	}
	return locked, nil
}

// applyToFree commits the edits, a page at a time, and tries again those that lost
// a race. It returns those whose rows are locked, in order.
func (s *Store) applyToFree(ctx context.Context, edits []*edit) (locked []*edit, err error) {
	for page := range slices.Chunk(edits, PageRows) {
		for tries := 0; len(page) > 0; tries++ {
			if tries > 1 {
				if err := Pause(ctx, tries-2); err != nil {
					return nil, err
				}
			}
			if err := s.batcher.submit(ctx, page); err != nil {
				return nil, err
			}
			page = slices.DeleteFunc(slices.Clone(page), func(e *edit) bool { return e.done || e.locked })
		}
	}
	for _, e := range edits {
		if e.locked {
			locked = append(locked, e)
		}
	}
	return locked, nil
}

// SetAside discards the decision, because another transaction has locked the row.
func (c *Target) SetAside() { c.decided, c.locked = false, true }

// IsAside reports whether SetAside has been called.
func (c *Target) IsAside() bool { return c.locked }

// WasLocked reports whether an earlier batch set the row aside. A backend then
// looks for the lock before it writes.
func (c *Target) WasLocked() bool {
	return slices.ContainsFunc(c.edits, func(e *edit) bool { return e.locked })
}
