package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// A schema can be renamed, and its name given to another. A store that went on in
// the other would find no request there, and run each of them again. So every
// statement first checks that the name leads to the table that was opened.

const (
	// tableID is resolved when a statement is parsed, and costs next to nothing.
	tableID = "$n${schema}.keyactor_records$n$::regclass::oid::bigint"
	// otherTable is quoted by the error of a check that fails.
	otherTable = "keyactor_records is another table"
)

var errReplaced = errors.New("the schema's name now leads to other tables than those that the store opened, " +
	"so it was renamed or dropped: put it back, or open the store again")

// sameTable is a condition that is true or raises an error. Plain SQL has no way
// to raise one but a failing cast.
func (s schema) sameTable(parameter int) string {
	return s.fill(fmt.Sprintf("(CASE %s WHEN $%d THEN 't' ELSE '%s' END)::boolean", tableID, parameter, otherTable))
}

func isOtherTable(err error) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && strings.Contains(e.Message, otherTable)
}

// unchecked returns the database without that check, for finding out what is there.
func (db *database) unchecked() *database {
	bare := *db
	bare.check = ""
	return &bare
}

// inspect returns the ID of the table of records. It refuses a schema whose
// functions use the tables of another, as they do after a rename.
func (db *database) inspect(ctx context.Context) (table int64, err error) {
	const ask = "SELECT " + tableID + `, count(*) FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace n ON n.oid = p.pronamespace
		WHERE n.nspname = $1 AND p.proname = ANY ($2) AND strpos(p.prosrc, $3) = 0`
	args := []any{string(db.schema), []string{"keyactor_read", "keyactor_write", "keyactor_begin"}, db.schema.fill(" " + records)}
	var astray int64
	_, err = db.unchecked().query(ctx, readClock, statement{db.schema.fill(ask), args}, func(row *fields) {
		table, astray = row.number(), row.number()
	})
	if err == nil && astray > 0 {
		err = errors.New("the schema was renamed, and its functions still use the old name: rename it back, or run " + db.schema.scriptName())
	}
	return table, err
}

// follow accepts the table that the name now leads to if it holds the same store,
// as it does after a dump and restore, or a switch to a logical replica.
func (db *database) follow(ctx context.Context) error {
	table, err := db.inspect(ctx)
	if err != nil {
		return err
	}
	identity, err := db.readAdditions(ctx)
	if err != nil {
		return err
	}
	if identity == 0 || identity != db.identity.Load() {
		return errReplaced
	}
	db.table.Store(table)
	return nil
}

// locate asks where the store's tables are. The answer changes when the server restarts.
func (db *database) locate(ctx context.Context) (place int64, err error) {
	if err = db.needAdditions(ctx); err == nil {
		place, err = db.own.number(ctx, "SELECT {schema}.keyactor_place()")
	}
	if err == nil {
		db.place.Store(place)
	}
	return place, err
}

// checkServer refuses a standby, where no claim can be made and reads lag.
func (db *database) checkServer(ctx context.Context) error {
	const ask = "SELECT pg_is_in_recovery()::int::bigint, current_setting('default_transaction_isolation')"
	var standby bool
	_, err := db.unchecked().query(ctx, readClock, statement{sql: ask}, func(row *fields) {
		standby, db.strict = row.number() == 1, row.text() != "read committed"
	})
	if err == nil && standby {
		return errors.New("the server is a standby: connect to the primary")
	}
	return err
}
