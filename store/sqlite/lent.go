package sqlite

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"

	"modernc.org/sqlite"

	"github.com/keyactor/keyactor/messages"
)

// lentConn is a connection from the user's pool, which gets it back as it was.
type lentConn struct {
	conn *sql.Conn
	// ours runs the store's statements on it, and is touched only in use.
	ours  conn
	hooks sqlite.HookRegisterer

	// undo is the script that puts the user's settings back.
	undo             string
	adjusted, hooked bool
}

type ownDriver interface {
	rawConn
	sqlite.HookRegisterer
}

// borrow refuses any other driver than the store's. A second copy of SQLite in the
// process would not see the store's locks, since those belong to the whole process.
func (t *transactor) borrow(ctx context.Context) (*lentConn, error) {
	// A new connection to a path that has lost its file would make another file.
	if err := t.db.place.check(); err != nil {
		return nil, err
	}
	c, err := t.users.Conn(ctx)
	if err != nil {
		return nil, fmt.Errorf("getting a connection from the *sql.DB: %w", err)
	}
	l := &lentConn{conn: c}
	err = c.Raw(func(outer any) error {
		own, ok := unwrap(outer).(ownDriver)
		if !ok {
			return fmt.Errorf("%w: the *sql.DB must use the driver modernc.org/sqlite, and its connection is a %T; "+
				"two copies of SQLite in one process do not see each other's locks, and can corrupt the file", messages.ErrInvalid, outer)
		}
		l.ours.raw, l.ours.statements, l.hooks = own, map[string]statement{}, own
		return nil
	})
	if err != nil {
		_ = c.Close() // It only returns to the pool.
		return nil, err
	}
	return l, nil
}

// unwrap looks through drivers that wrap another, as those for tracing do.
func unwrap(c any) any {
	for {
		wrapper, ok := c.(interface{ Raw() driver.Conn })
		if !ok {
			return c
		}
		c = wrapper.Raw()
	}
}

// use runs work while database/sql keeps everyone else off the connection.
func (l *lentConn) use(work func(*conn) error) error {
	return l.conn.Raw(func(any) error { return work(&l.ours) })
}

// borrowedSettings are raised or lowered to the store's own; see settings.
var borrowedSettings = [...]struct {
	name        string
	least, most int64
}{{"busy_timeout", 0, 0}, {"synchronous", 2, 3}, {"fullfsync", 1, 1}}

// adjust may be repeated after an error.
func (l *lentConn) adjust() error {
	if l.adjusted {
		return nil
	}
	return l.use(func(c *conn) error {
		defer c.closeStatements() // A pragma may be answered when it is prepared.
		for _, s := range borrowedSettings {
			was, err := c.number(brief, "PRAGMA "+s.name)
			if want := min(max(was, s.least), s.most); err == nil && want != was {
				l.undo += fmt.Sprintf("PRAGMA %s = %d;", s.name, was)
				err = c.script(fmt.Sprintf("PRAGMA %s = %d", s.name, want))
			}
			if err != nil {
				return err
			}
		}
		l.adjusted = true
		return nil
	})
}

func (l *lentConn) hook(commit sqlite.CommitHookFn, rollback sqlite.RollbackHookFn) error {
	return l.use(func(*conn) error {
		l.hooks.RegisterCommitHook(commit)
		l.hooks.RegisterRollbackHook(rollback)
		l.hooked = true
		return nil
	})
}

// giveBack closes a connection that it cannot restore.
func (l *lentConn) giveBack() {
	_ = l.use(func(c *conn) error {
		c.closeStatements()
		if l.hooked {
			l.hooks.RegisterCommitHook(nil)
			l.hooks.RegisterRollbackHook(nil)
		}
		if l.undo != "" && c.script(l.undo) != nil {
			return driver.ErrBadConn
		}
		return nil
	})
	_ = l.conn.Close() // It fails only if the connection has been closed.
}
