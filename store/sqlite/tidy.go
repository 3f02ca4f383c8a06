package sqlite

import (
	"context"
	"fmt"

	"github.com/keyactor/keyactor/internal/sqlstore"
)

const (
	// vacuumPages is the most pages that one step gives back: 4 MiB by default.
	vacuumPages = 1024
	// incrementalVacuum is the value of PRAGMA auto_vacuum in the files that Open creates.
	incrementalVacuum = 2
)

// Tidy takes the write lock only if there is something to do.
func (db *database) Tidy(ctx context.Context) (more bool, err error) {
	err = db.writer.use(ctx, func(c *conn) error {
		moreLog, err := c.trimLog()
		if err != nil {
			return err
		}
		moreSpace, err := c.shrink()
		more = moreLog || moreSpace
		return err
	})
	return more, err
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

func (c *conn) shrink() (more bool, err error) {
	mode, err := c.number(brief, "PRAGMA auto_vacuum")
	if err != nil || mode != incrementalVacuum {
		return false, err
	}
	free, err := c.number(brief, "PRAGMA freelist_count")
	if err != nil || free == 0 {
		return false, err
	}
	if err := c.script(fmt.Sprintf("PRAGMA incremental_vacuum(%d)", vacuumPages)); err != nil {
		return false, err
	}
	if free > vacuumPages {
		return true, nil
	}
	// The file is cut only at a checkpoint. This one waits for nobody.
	return false, c.script("PRAGMA wal_checkpoint(TRUNCATE)")
}
