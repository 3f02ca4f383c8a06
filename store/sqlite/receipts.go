package sqlite

import (
	"context"
	"database/sql/driver"
	"fmt"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

const maxLabelSize = 256

// A receipt is what the file says about a step.
type receipt struct {
	// record is the ID of the request's row.
	record int64
	// open means that the step can still commit: it has no receipt, and its request
	// is unsettled and has its token.
	open      bool
	committed bool
	result    []byte
}

func (db *database) locateStep(ctx context.Context, step *store.Step) (slot []byte, err error) {
	if step.Token == "" || len(step.Label) > maxLabelSize {
		return nil, fmt.Errorf("%w: a step needs a Token, and a Label of at most %d bytes", messages.ErrInvalid, maxLabelSize)
	}
	if slot, err = sqlstore.Locate(step.Name, step.Key); err != nil {
		return nil, err
	}
	return slot, db.needAdditions(ctx)
}

func (c *conn) readReceipt(step *store.Step, slot []byte) (r receipt, err error) {
	const sql = `SELECT r.id, r.token = ?3 AND r.state IN (2, 5) AND s.committed IS NULL, s.committed, s.result
		FROM keyactor_records r LEFT JOIN keyactor_receipts s ON s.record = r.id AND s.token = ?3 AND s.label = coalesce(?4, x'')
		WHERE r.name = ?1 AND r.slot = ?2 AND r.kind <> 1`
	err = c.query(brief, sql, []driver.Value{step.Name, slot, []byte(step.Token), blob([]byte(step.Label))}, func(v []driver.Value) bool {
		r = receipt{record: asNumber(v[0]), open: asNumber(v[1]) != 0, committed: asNumber(v[2]) != 0, result: asBytes(v[3])}
		return false
	})
	return r, err
}

func (c *conn) writeReceipt(step *store.Step, r *receipt) error {
	_, err := c.exec("INSERT INTO keyactor_receipts VALUES (?, ?, coalesce(?, x''), ?, ?)",
		r.record, []byte(step.Token), blob([]byte(step.Label)), r.committed, blob(r.result))
	return err
}

func (db *database) receipt(ctx context.Context, step *store.Step) (r receipt, slot []byte, err error) {
	if slot, err = db.locateStep(ctx, step); err != nil {
		return r, nil, err
	}
	err = db.read(ctx, func(c *conn) (err error) {
		r, err = c.readReceipt(step, slot)
		return err
	})
	return r, slot, err
}

// Receipt implements [store.Receipts].
func (s *Store) Receipt(ctx context.Context, step store.Step) (result []byte, committed bool, err error) {
	r, _, err := s.db.receipt(ctx, &step)
	if err != nil {
		return nil, false, s.db.Explain(err)
	}
	return r.result, r.committed, nil
}

// CloseStep implements [store.Receipts]. A step's transaction holds the write lock
// from its first read to its commit, so none is in flight while this one holds it.
func (s *Store) CloseStep(ctx context.Context, step store.Step) (result []byte, committed bool, err error) {
	r, slot, err := s.db.receipt(ctx, &step)
	if err == nil && r.open {
		err = s.db.write(ctx, func(c *conn) error {
			if err := c.setDurable(true); err != nil {
				return err
			}
			return c.transact("BEGIN IMMEDIATE", func() (err error) {
				if r, err = c.readReceipt(&step, slot); err != nil || !r.open {
					return err
				}
				return c.writeReceipt(&step, &r)
			})
		})
	}
	if err != nil {
		return nil, false, s.db.Explain(err)
	}
	return r.result, r.committed, nil
}
