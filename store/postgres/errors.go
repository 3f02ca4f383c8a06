package postgres

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyactor/keyactor/internal/sqlstore"
)

// The SQLSTATE codes that the store tells apart.
const (
	readOnly             = "25006"
	serializationFailure = "40001"
	deadlock             = "40P01"
	noSuchSchema         = "3F000"
	noPrivilege          = "42501"
	noSuchFunction       = "42883"
	noSuchTable          = "42P01"
	diskFull             = "53100"
	tooManyConnections   = "53300"
)

const dropped = "keyactor's tables or functions were dropped"

var causes = map[string]string{
	readOnly:           "the server is read-only; connect to the primary",
	noSuchSchema:       dropped,
	noSuchFunction:     dropped,
	noSuchTable:        dropped,
	noPrivilege:        "the database user lacks a privilege",
	diskFull:           "the server's disk is full",
	tooManyConnections: "the server has no connection to spare; lower pool_max_conns, or use a pooler",
}

// code returns an error's SQLSTATE, or "".
func code(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

func (db *database) Explain(err error) error {
	if cause, ok := causes[code(err)]; ok {
		return fmt.Errorf("%s: %s: %w", db.label, cause, err)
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
