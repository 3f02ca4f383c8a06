package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// The SQLSTATE codes that the store tells apart.
const (
	readOnly             = "25006"
	inFailedTransaction  = "25P02"
	idleTooLong          = "25P03"
	invalidTermination   = "2D000"
	serializationFailure = "40001"
	deadlock             = "40P01"
	noSuchSchema         = "3F000"
	noPrivilege          = "42501"
	noSuchFunction       = "42883"
	noSuchTable          = "42P01"
	diskFull             = "53100"
	tooManyConnections   = "53300"
	lockNotAvailable     = "55P03"
	queryCanceled        = "57014"
)

const (
	dropped     = "keyactor's tables or functions were dropped, or their schema was renamed"
	tableLocked = "another transaction has locked a table of the store"
)

var causes = map[string]string{
	readOnly:           "the server is read-only; connect to the primary",
	idleTooLong:        "the transaction was idle for longer than idle_in_transaction_session_timeout",
	noSuchSchema:       dropped,
	noSuchFunction:     dropped,
	noSuchTable:        dropped,
	noPrivilege:        "the database user lacks a privilege",
	diskFull:           "the server's disk is full",
	tooManyConnections: "the server has no connection to spare; lower pool_max_conns, or use a pooler",
}

// serverError is what the errors of pgx and lib/pq have in common.
type serverError interface {
	error
	SQLState() string
}

// code returns an error's SQLSTATE, or "".
func code(err error) string {
	if e, ok := errors.AsType[serverError](err); ok {
		return e.SQLState()
	}
	return ""
}

func missing(err error) bool { return causes[code(err)] == dropped }

// refused reports whether the server turned a statement down. Errors of the classes
// for connections, resources, shutdowns and faults may come after a commit.
func refused(err error) bool {
	state := code(err)
	return len(state) == 5 && !slices.Contains([]string{"08", "53", "57", "58", "XX"}, state[:2])
}

func (db *database) Explain(err error) error {
	if err == nil {
		return nil
	}
	if cause, ok := causes[code(err)]; ok {
		return fmt.Errorf("%s: %s: %w", db.label, cause, err)
	}
	// The call that timed out may only have been queued behind the query that met the lock.
	if at := db.lockedAt.Load(); at != nil && time.Since(*at) < time.Second && (errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)) {
		return fmt.Errorf("%s: %s: %w", db.label, tableLocked, err)
	}
	return fmt.Errorf("%s: %w", db.label, err)
}

// forBatcher says what a failed batch has left behind, where that is known. A
// FATAL error, like a broken connection, may come after the commit.
func forBatcher(err error) error {
	e, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok || e.SeverityUnlocalized != "ERROR":
		return err
	case e.Code == serializationFailure || e.Code == deadlock:
		return sqlstore.ErrBusy
	}
	return sqlstore.RolledBack{Err: err}
}
