package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"net/url"
	"path/filepath"
	"strings"

	"modernc.org/sqlite"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// conn is one connection with its prepared statements. It uses the driver
// directly: database/sql would add a goroutine to each query and transaction.
type conn struct {
	raw        rawConn
	statements map[string]statement
	// args is reused by each statement; readTargets has the most.
	args [4 * targetsPerRead]driver.NamedValue
	// durable is whether commits are synced, and contended whether the last
	// transaction found the file locked.
	durable, contended bool
}

type rawConn interface {
	driver.Conn
	driver.ExecerContext
	driver.Validator
	IsReadOnly(schema string) (bool, error)
}

type statement interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
}

// There is no busy_timeout: SQLite skips it for some locks, and backs off so far
// that a busy process starves the others. The pool retries instead.
const settings = `
	PRAGMA synchronous = FULL;
	PRAGMA fullfsync = ON;
	PRAGMA cache_size = -8192;
	PRAGMA temp_store = MEMORY;
	PRAGMA wal_autocheckpoint = 4096;
	PRAGMA journal_size_limit = 33554432`

func connect(path string) (*conn, error) {
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: "mode=rw"}
	opened, err := new(sqlite.Driver).Open(uri.String())
	if err != nil {
		return nil, err
	}
	c := &conn{raw: opened.(rawConn), statements: map[string]statement{}, durable: true}
	// Any read would leave side files that are as read-only as the file.
	if readOnly, err := c.raw.IsReadOnly("main"); err != nil || readOnly {
		return nil, errors.Join(err, errReadOnly, c.close())
	}
	if err := c.script(settings); err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

func (c *conn) close() error {
	c.closeStatements()
	return c.raw.Close()
}

func (c *conn) closeStatements() {
	for _, s := range c.statements {
		_ = s.Close() // It only repeats the statement's last error.
	}
	clear(c.statements)
}

// script runs statements without keeping them prepared, as pragmas need.
func (c *conn) script(sql string) error {
	_, err := c.raw.ExecContext(context.Background(), sql, nil)
	return err
}

func (c *conn) prepare(sql string, args []driver.Value) (statement, []driver.NamedValue, error) {
	s, ok := c.statements[sql]
	if !ok {
		prepared, err := c.raw.Prepare(sql)
		if err != nil {
			return nil, nil, err
		}
		s = prepared.(statement)
		c.statements[sql] = s
	}
	for i, arg := range args {
		c.args[i] = driver.NamedValue{Ordinal: i + 1, Value: arg}
	}
	return s, c.args[:len(args)], nil
}

func (c *conn) exec(sql string, args ...driver.Value) (driver.Result, error) {
	s, named, err := c.prepare(sql, args)
	if err != nil {
		return nil, err
	}
	defer clear(named)
	return s.ExecContext(brief, named)
}

// brief is the context for a query so short that watching for its caller's end
// would cost more than the query.
var brief = context.Background()

// query calls visit with each row until it returns false.
func (c *conn) query(ctx context.Context, sql string, args []driver.Value, visit func([]driver.Value) bool) error {
	s, named, err := c.prepare(sql, args)
	if err != nil {
		return err
	}
	rows, err := s.QueryContext(ctx, named)
	if err != nil {
		return err
	}
	values := make([]driver.Value, len(rows.Columns()))
	for err = rows.Next(values); err == nil && visit(values); {
		err = rows.Next(values)
	}
	if closeErr := rows.Close(); err == nil || errors.Is(err, io.EOF) {
		return closeErr
	}
	return err
}

// number returns the first value of a query, or zero if there is none.
func (c *conn) number(ctx context.Context, sql string, args ...driver.Value) (n int64, err error) {
	err = c.query(ctx, sql, args, func(values []driver.Value) bool {
		n = asNumber(values[0])
		return false
	})
	return n, err
}

// setDurable says whether commits are synced. It fails inside a transaction.
func (c *conn) setDurable(durable bool) error {
	if durable == c.durable {
		return nil
	}
	level := "NORMAL"
	if durable {
		level = "FULL"
	}
	if err := c.script("PRAGMA synchronous = " + level); err != nil {
		return err
	}
	c.durable = durable
	return nil
}

// transact commits what work does, or nothing.
func (c *conn) transact(begin string, work func() error) error {
	if _, err := c.exec(begin); err != nil {
		return err
	}
	err := work()
	if err == nil {
		_, err = c.exec("COMMIT")
	}
	if err != nil {
		_, _ = c.exec("ROLLBACK") // After some errors SQLite has rolled back already.
	}
	return err
}

func asNumber(v driver.Value) int64 {
	n, _ := v.(int64)
	return n
}

func asBytes(v driver.Value) []byte {
	if text, ok := v.(string); ok {
		return []byte(text)
	}
	b, _ := v.([]byte)
	return b
}

// pool lends connections, which it opens when they are first needed.
type pool struct {
	place  *place
	idle   chan *conn
	closed chan struct{}
}

func newPool(place *place, size int) *pool {
	p := &pool{place: place, idle: make(chan *conn, size), closed: make(chan struct{})}
	for range size {
		p.idle <- nil
	}
	return p
}

// try runs work on a connection.
func (p *pool) try(ctx context.Context, work func(*conn) error) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	var c *conn
	select {
	case c = <-p.idle:
	case <-p.closed:
		return sqlstore.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { p.idle <- c }()
	if c == nil {
		// Another file in its place would be read together with this one's log.
		if err := p.place.check(); err != nil {
			return err
		}
		if c, err = connect(p.place.path); err != nil {
			return err
		}
	}
	if err = work(c); err != nil && ctx.Err() != nil {
		err = ctx.Err() // SQLite calls this "interrupted".
	}
	if !c.raw.IsValid() {
		_ = c.close()
		c = nil
	}
	return err
}

// close waits for the connections that are lent.
func (p *pool) close() (err error) {
	close(p.closed)
	for range cap(p.idle) {
		if c := <-p.idle; c != nil {
			err = errors.Join(err, c.close())
		}
	}
	return err
}
