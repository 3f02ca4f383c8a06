package sqlite

import (
	"context"
	"fmt"
	"time"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

const (
	// vacuumPages is the most pages that one step gives back: 4 MiB by default.
	vacuumPages = 1024
	// incrementalVacuum is the value of PRAGMA auto_vacuum in the files that Open creates.
	incrementalVacuum = 2
	// readerWait is how long a checkpoint waits for readers. Writes go on meanwhile.
	readerWait = 2 * time.Second
)

// Tidy takes the write lock only if there is something to do.
func (db *database) Tidy(ctx context.Context) (more bool, err error) {
	var uncut bool
	err = db.write(ctx, func(c *conn) error {
		moreLog, err := c.trimLog()
		if err != nil {
			return err
		}
		free, err := c.shrink()
		db.uncut = db.uncut || free > 0
		more, uncut = moreLog || free > vacuumPages, db.uncut
		return err
	})
	if err != nil || more || !uncut {
		return more, err
	}
	return false, db.cut(ctx)
}

// cut makes the files as small as their content, which only a checkpoint does. A
// reader blocks that. One that stays, as a backup does, leaves it to the next Tidy.
func (db *database) cut(ctx context.Context) error {
	wait := readerWait
	if deadline, ok := ctx.Deadline(); ok {
		wait = min(wait, time.Until(deadline)/2)
	}
	for tries, start := 0, time.Now(); ; tries++ {
		var blocked int64
		err := db.write(ctx, func(c *conn) (err error) {
			if blocked, err = c.number(brief, "PRAGMA wal_checkpoint(TRUNCATE)"); err == nil && blocked == 0 {
				db.uncut = false
			}
			return err
		})
		if err != nil || blocked == 0 || time.Since(start) >= wait {
			return err
		}
		if err := sqlstore.Pause(ctx, tries); err != nil {
			return err
		}
	}
}

func (c *conn) trimLog() (more bool, err error) {
	first, err := c.number(brief, "SELECT min(seq) FROM keyactor_changes")
	if err != nil {
		return false, err
	}
	keep, err := c.number(brief, "SELECT max(seq) FROM keyactor_changes WHERE seq <= ? AND logged_at < ?",
		first+sqlstore.TrimRows, now()-sqlstore.LogRetention.Microseconds())
	if err != nil || keep <= first {
		return false, err
	}
	_, err = c.exec("DELETE FROM keyactor_changes WHERE seq < ?", keep)
	return keep == first+sqlstore.TrimRows, err
}

// shrink gives back up to vacuumPages, and returns how many were free before.
func (c *conn) shrink() (free int64, err error) {
	mode, err := c.number(brief, "PRAGMA auto_vacuum")
	if err != nil || mode != incrementalVacuum {
		return 0, err
	}
	if free, err = c.number(brief, "PRAGMA freelist_count"); err != nil || free == 0 {
		return 0, err
	}
	return free, c.script(fmt.Sprintf("PRAGMA incremental_vacuum(%d)", vacuumPages))
}
