package postgres

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

// A statement is sent unnamed, with its types, in binary. That takes one round
// trip and leaves nothing in the session, whatever the pool's own settings are.
// Only the batches of writes, and a transactor's statements, may be prepared.
type statement struct {
	sql  string
	args []any
}

var allBinary = []int16{pgtype.BinaryFormatCode}

// encode returns an argument in the server's binary format. A nil slice is NULL.
// pgtype would reflect on each element and grow its buffer as it goes, which came
// to a quarter of all that a request allocates.
func encode(arg any) (value []byte, oid uint32) {
	switch arg := arg.(type) {
	case bool:
		if arg {
			return []byte{1}, pgtype.BoolOID
		}
		return []byte{0}, pgtype.BoolOID
	case int64:
		return binary.BigEndian.AppendUint64(nil, uint64(arg)), pgtype.Int8OID
	case float64:
		return binary.BigEndian.AppendUint64(nil, math.Float64bits(arg)), pgtype.Float8OID
	case string:
		return []byte(arg), pgtype.TextOID
	case []byte:
		return arg, pgtype.ByteaOID
	case []int64:
		value = newArray(arg, pgtype.Int8OID, func(int64) int { return 8 })
		for _, number := range arg {
			value = binary.BigEndian.AppendUint64(appendInt32(value, 8), uint64(number))
		}
		return value, pgtype.Int8ArrayOID
	case []string:
		value = newArray(arg, pgtype.TextOID, func(text string) int { return len(text) })
		for _, text := range arg {
			value = append(appendInt32(value, len(text)), text...)
		}
		return value, pgtype.TextArrayOID
	case [][]byte:
		value = newArray(arg, pgtype.ByteaOID, func(blob []byte) int { return len(blob) })
		for _, blob := range arg {
			if blob == nil {
				value = appendInt32(value, -1)
			} else {
				value = append(appendInt32(value, len(blob)), blob...)
			}
		}
		return value, pgtype.ByteaArrayOID
	}
	panic(fmt.Sprintf("postgres: no SQL type for %T", arg))
}

// newArray returns the header of an array, with room for its elements.
func newArray[T any](elements []T, oid int, sizeOf func(T) int) []byte {
	if elements == nil {
		return nil
	}
	const dimensions, mayHoldNulls, lowerBound = 1, 1, 1
	header := [...]int{dimensions, mayHoldNulls, oid, len(elements), lowerBound}
	size := 4 * (len(header) + len(elements))
	for _, element := range elements {
		size += sizeOf(element)
	}
	array := make([]byte, 0, size)
	for _, field := range header {
		array = appendInt32(array, field)
	}
	return array
}

func appendInt32(to []byte, n int) []byte { return binary.BigEndian.AppendUint32(to, uint32(n)) }

func (s statement) addTo(batch *pgconn.Batch, prepared *pgconn.StatementDescription) {
	values, oids := make([][]byte, len(s.args)), make([]uint32, len(s.args))
	for i, arg := range s.args {
		values[i], oids[i] = encode(arg)
	}
	if prepared != nil {
		batch.ExecStatement(prepared, values, allBinary, allBinary)
	} else {
		batch.ExecParams(s.sql, values, oids, allBinary, allBinary)
	}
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
		s.addTo(&batch, prepared)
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
