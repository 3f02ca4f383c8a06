package postgres

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// Looking for locks before every write would slow each one. So a write gives up on
// a lock after a moment, and only then finds out which of its rows are locked.
const (
	briefWait = 20 * time.Millisecond
	// longWait is for a lock that is not on a record. Most often it is the log's,
	// for which all writers of changes queue.
	longWait = 500 * time.Millisecond
	// A read can only be behind a lock on a table. It asks again after readWait, so
	// that the cause is known when its time is up.
	readWait = 50 * time.Millisecond
)

var boundRead = fmt.Sprintf(", set_config('lock_timeout', '%d', true)", readWait.Milliseconds())

// commitAroundLocks commits the targets whose rows are free, and sets the others aside.
func (db *database) commitAroundLocks(ctx context.Context, targets []*sqlstore.Target) error {
	if err := db.setAsideLocked(ctx, targets, (*sqlstore.Target).WasLocked); err != nil {
		return err
	}
	for patience := briefWait; ; {
		if targets = slices.DeleteFunc(targets, (*sqlstore.Target).IsAside); len(targets) == 0 {
			return nil
		}
		err := db.commit(ctx, targets, patience)
		// The server reports a lock's timeout as a cancellation if a second wait has begun meanwhile.
		if code(err) != lockNotAvailable && (code(err) != queryCanceled || patience != briefWait) {
			return err
		}
		if err := db.setAsideLocked(ctx, targets, (*sqlstore.Target).Writes); err != nil {
			return err
		}
		switch {
		case slices.ContainsFunc(targets, (*sqlstore.Target).IsAside):
		case patience == briefWait:
			patience = longWait
		default:
			setAsideLogging(targets)
		}
	}
}

// setAsideLogging blames the log's lock. If no target needs that, it gives up on them all.
func setAsideLogging(targets []*sqlstore.Target) {
	logs := func(c *sqlstore.Target) bool { return len(c.Changes) > 0 }
	all := !slices.ContainsFunc(targets, logs)
	for _, target := range targets {
		if all || logs(target) {
			target.SetAside()
		}
	}
}

// findLocks takes the lock that each action needs, and gives it back at once. Only
// an insert can see another's insert that is not committed, so SKIP LOCKED will not
// do. It is no function, so that it works without the additions. A DO has neither
// parameters nor results, and settings that end with the transaction stand in.
const (
	passToFindLocks = `SELECT set_config('keyactor.actions', $1::text, true), set_config('keyactor.names', $2::text, true),
		set_config('keyactor.slots', $3::text, true), set_config('lock_timeout', '1', true),
		set_config('synchronous_commit', 'off', true), set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true)`
	findLocks = `DO $$
DECLARE
    c record;
    locked text := '';
BEGIN
    FOR c IN SELECT * FROM unnest(current_setting('keyactor.actions')::bigint[], current_setting('keyactor.names')::text[],
        current_setting('keyactor.slots')::bytea[]) WITH ORDINALITY t (action, name, slot, n)
    LOOP
        BEGIN
            IF c.action = 1 THEN
                INSERT INTO {schema}.keyactor_records (revision, name, slot) VALUES (0, c.name, c.slot) ON CONFLICT DO NOTHING;
            ELSIF c.action = 4 THEN
                PERFORM FROM {schema}.keyactor_records WHERE name = c.name AND slot = c.slot FOR UPDATE NOWAIT;
            ELSE
                PERFORM FROM {schema}.keyactor_records WHERE name = c.name AND slot = c.slot FOR NO KEY UPDATE NOWAIT;
            END IF;
            RAISE no_data_found;
        EXCEPTION
            WHEN lock_not_available THEN locked := locked || ' ' || c.n;
            WHEN no_data_found THEN NULL;
        END;
    END LOOP;
    PERFORM set_config('keyactor.locked', locked, true);
END
$$`
	readFoundLocks = "SELECT current_setting('keyactor.locked')"
)

// setAsideLocked looks at the rows of the suspects. It changes nothing in the database.
func (db *database) setAsideLocked(ctx context.Context, targets []*sqlstore.Target, suspect func(*sqlstore.Target) bool) error {
	var suspects []*sqlstore.Target
	for _, target := range targets {
		if target.Action != sqlstore.Keep && suspect(target) {
			suspects = append(suspects, target)
		}
	}
	if len(suspects) == 0 {
		return nil
	}
	statements := []statement{{passToFindLocks, []any{
		column(suspects, func(c *sqlstore.Target) int64 { return int64(c.Action) }),
		column(suspects, func(c *sqlstore.Target) string { return c.Name }),
		column(suspects, func(c *sqlstore.Target) []byte { return c.Slot }),
	}}, {sql: db.schema.fill(findLocks)}, {sql: readFoundLocks}}
	var positions string // The last row is the answer.
	broke, err := db.exchange(ctx, statements, func(_ int, row *fields) { positions = row.text() })
	if broke || code(err) == lockNotAvailable || code(err) == queryCanceled {
		return sqlstore.ErrBusy
	} else if err != nil {
		return forBatcher(err)
	}
	for position := range strings.FieldsSeq(positions) {
		n, err := strconv.Atoi(position)
		if err != nil {
			return err
		}
		suspects[n-1].SetAside()
	}
	return nil
}
