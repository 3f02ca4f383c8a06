package postgres

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// longestExchange is the deadline for callers that bring none.
const longestExchange = time.Minute

// A statement is sent unnamed, with its types, in binary. That takes one round
// trip and leaves nothing in the session, whatever the pool's own settings are.
// Only the batches of writes, and a transactor's statements, may be prepared.
type statement struct {
	sql  string
	args []any
}

// nowMicros is when the transaction began. That is before any row is read, or a
// lease renewed in between would look lapsed.
const nowMicros = "(extract(epoch FROM now()) * 1000000)::bigint"

// A query's prelude reads the clock.
const (
	readClock = "SELECT " + nowMicros
	// walkIndex also keeps a page's cost from depending on statistics, which lag
	// behind a table that grows quickly.
	walkIndex = readClock + `, set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
		set_config('enable_sort', 'off', true), set_config('jit', 'off', true)`
)

var allBinary = []int16{pgtype.BinaryFormatCode}

func typeOf(arg any) uint32 {
	switch arg.(type) {
	case bool:
		return pgtype.BoolOID
	case int64:
		return pgtype.Int8OID
	case float64:
		return pgtype.Float8OID
	case string:
		return pgtype.TextOID
	case []byte:
		return pgtype.ByteaOID
	case []int64:
		return pgtype.Int8ArrayOID
	case []string:
		return pgtype.TextArrayOID
	case [][]byte:
		return pgtype.ByteaArrayOID
	}
	panic(fmt.Sprintf("postgres: no SQL type for %T", arg))
}

func (s statement) addTo(batch *pgconn.Batch, types *pgtype.Map, prepared *pgconn.StatementDescription) (err error) {
	values, oids := make([][]byte, len(s.args)), make([]uint32, len(s.args))
	buffer := make([]byte, 0, 64*len(s.args))
	for i, arg := range s.args {
		oids[i] = typeOf(arg)
		if raw, ok := arg.([]byte); ok {
			values[i] = raw
			continue
		}
		longer, err := types.Encode(oids[i], pgtype.BinaryFormatCode, arg, buffer)
		if err != nil {
			return err
		}
		if longer != nil { // Nil is NULL.
			values[i], buffer = longer[len(buffer):], longer
		}
	}
	if prepared != nil {
		batch.ExecPrepared(prepared.Name, values, allBinary, allBinary)
	} else {
		batch.ExecParams(s.sql, values, oids, allBinary, allBinary)
	}
	return nil
}

// fields are the columns of a row that are yet to be read.
type fields [][]byte

func (f *fields) next() (value []byte) {
	value, *f = (*f)[0], (*f)[1:]
	return value
}

// number reads a bigint, and NULL as zero.
func (f *fields) number() int64 {
	if value := f.next(); len(value) == 8 {
		return int64(binary.BigEndian.Uint64(value))
	}
	return 0
}

func (f *fields) bytes() []byte { return bytes.Clone(f.next()) }
func (f *fields) text() string  { return string(f.next()) }

// send runs the statements in one round trip. Those after one that fails do not run.
// Unless it is nil, prepareAs has the name under which each is prepared.
func send(ctx context.Context, conn *pgx.Conn, prepareAs func(sql string) string, statements []statement, visit func(statement int, row *fields)) (err error) {
	var batch pgconn.Batch
	for _, s := range statements {
		var prepared *pgconn.StatementDescription
		// BEGIN and COMMIT have no plan to keep.
		if prepareAs != nil && len(s.args) > 0 {
			// pgx remembers what it has prepared on the connection.
			if prepared, err = conn.Prepare(ctx, prepareAs(s.sql), s.sql); err != nil {
				return err
			}
		}
		if err = s.addTo(&batch, conn.TypeMap(), prepared); err != nil {
			return err
		}
	}
	results := conn.PgConn().ExecBatch(ctx, &batch)
	var row fields
	for i := 0; results.NextResult(); i++ {
		rows := results.ResultReader()
		for rows.NextRow() {
			row = rows.Values()
			visit(i, &row)
		}
		_, _ = rows.Close() // The error comes again below.
	}
	return results.Close()
}

// readCommitted lasts for one transaction. The store's statements need no more,
// and at serializable they would make the application's transactions fail.
var readCommitted = statement{sql: "SET transaction_isolation = 'read committed'"}

// exchange runs the statements as one transaction, in one round trip. It reports
// whether the connection broke.
func (db *database) exchange(ctx context.Context, statements []statement, visit func(statement int, row *fields)) (broke bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, longestExchange)
	defer cancel()
	defer context.AfterFunc(db.life, cancel)()
	// Planning a batch of writes costs the server a tenth of its time.
	worthPreparing := db.prepares && len(statements) == 1 && statements[0].sql == db.writeSQL
	if db.strict {
		statements = append([]statement{readCommitted}, statements...)
		inner := visit
		visit = func(statement int, row *fields) { inner(statement-1, row) }
	}
	err = db.borrow(ctx, func(conn *pgx.Conn) error {
		var direct bool
		var err error
		if worthPreparing {
			direct, err = isDirect(ctx, conn)
		}
		if direct {
			err = send(ctx, conn, func(string) string { return "keyactor_write" }, statements, visit)
		} else if err == nil {
			err = send(ctx, conn, nil, statements, visit)
		}
		broke = err != nil && conn.IsClosed()
		return err
	})
	if isOtherTable(err) {
		if err = db.follow(ctx); err == nil {
			err = errFollowed
		}
	}
	if err != nil && ctx.Err() != nil {
		return false, ctx.Err()
	}
	return broke, err
}

// isDirect reports whether the connection is to the server itself. A pooler makes up a process ID for the session.
func isDirect(ctx context.Context, conn *pgx.Conn) (bool, error) {
	const note = "keyactor: direct"
	session := conn.PgConn()
	if direct, known := session.CustomData()[note].(bool); known {
		return direct, nil
	}
	result := session.ExecParams(ctx, "SELECT pg_backend_pid()", nil, nil, nil, nil).Read()
	if result.Err != nil {
		return false, result.Err
	}
	direct := string(result.Rows[0][0]) == fmt.Sprint(session.PID())
	session.CustomData()[note] = direct
	return direct, nil
}

// errFollowed from exchange means that nothing ran, and that another try will.
var errFollowed = fmt.Errorf("the tables were restored: %w", sqlstore.ErrBusy)

// borrow takes a bad connection out of the pool at once. Left to pgx, one whose
// server hangs would keep its place for 15 seconds.
func (db *database) borrow(ctx context.Context, use func(*pgx.Conn) error) error {
	if db.life.Err() != nil {
		return sqlstore.ErrClosed
	}
	conn, err := db.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	// After a failover, a new connection may find the primary.
	if err = use(conn.Conn()); conn.Conn().IsClosed() || code(err) == readOnly {
		hangUp(conn.Hijack())
	}
	return err
}

func hangUp(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx) // Nothing depends on a clean goodbye.
}

// query runs a statement that is safe to repeat, and returns the time. It tries
// other connections while they turn out to be broken, as all are after a restart.
// It waits for a locked table in short turns.
func (db *database) query(ctx context.Context, prelude string, s statement, visit func(row *fields)) (now int64, err error) {
	visited := false
	var lockedSince time.Time
	for broken := 0; ; {
		first := statement{sql: prelude + boundRead}
		if db.check != "" {
			first = statement{first.sql + db.check, []any{db.table.Load()}}
		}
		broke, err := db.exchange(ctx, []statement{first, s}, func(statement int, row *fields) {
			if statement == 0 {
				now = row.number()
				return
			}
			visited = true
			visit(row)
		})
		switch {
		case err == nil || visited:
			return now, err
		case broke && broken < db.maxConns:
			broken++
		case code(err) == lockNotAvailable:
			at := time.Now()
			db.lockedAt.Store(&at)
			if lockedSince = cmp.Or(lockedSince, at); at.Sub(lockedSince) > longestExchange {
				return now, context.DeadlineExceeded
			}
		case code(err) != serializationFailure && !errors.Is(err, errFollowed):
			return now, err
		}
	}
}

// number returns the one bigint that a query selects.
func (db *database) number(ctx context.Context, sql string, args ...any) (n int64, err error) {
	_, err = db.query(ctx, walkIndex, statement{db.schema.fill(sql), args}, func(row *fields) { n = row.number() })
	return n, err
}
