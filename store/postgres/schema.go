package postgres

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

//go:embed migrations/1.sql
var firstMigration string

// migrations[n] takes the schema from version n to n+1. A released one is never
// edited. Each begins by inserting its version, so it cannot be committed twice.
var migrations = []string{firstMigration}

const (
	defaultSchema = "keyactor"
	// maxSchemaSize is where PostgreSQL would cut a name without an error.
	maxSchemaSize = 63
)

// schema is the name of a schema.
type schema string

// newSchema refuses $, which could end the body of a function that names the schema.
func newSchema(name string) (schema, error) {
	if len(name) > maxSchemaSize || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) || strings.Contains(name, "$") {
		return "", fmt.Errorf("postgres: the Schema must be at most %d bytes of UTF-8 without control characters or $", maxSchemaSize)
	}
	return schema(cmp.Or(name, defaultSchema)), nil
}

// fill puts the quoted name wherever the SQL says {schema}.
func (s schema) fill(sql string) string {
	return strings.ReplaceAll(sql, "{schema}", pgx.Identifier{string(s)}.Sanitize())
}

// call returns a call of one of the schema's functions with n parameters.
func (s schema) call(function string, n int) string {
	placeholders := make([]string, n)
	for i := range placeholders {
		placeholders[i] = fmt.Sprint("$", i+1)
	}
	return s.fill("{schema}." + function + "(" + strings.Join(placeholders, ", ") + ")")
}

const createSchema = "CREATE SCHEMA IF NOT EXISTS {schema};\n\n"

// MigrationSQL returns the script that takes a schema from the given version to
// the one that this release needs. Version 0 is a database without keyactor's
// tables, and the empty name is the default schema. Run the script in one
// transaction.
//
// What transactions need is added to version 1 without changing its number. So
// the script from version 1 is not empty, and it is safe to run again. It also
// makes a schema that was renamed work under its new name.
//
// Both scripts make keyactor_copied, so that "keyactor copy" needs no right to create
// it.
func MigrationSQL(schemaName string, from int) (string, error) {
	s, err := newSchema(schemaName)
	if err != nil {
		return "", err
	}
	if from < 0 || from > len(migrations) {
		return "", fmt.Errorf("postgres: the version to migrate from must be between 0 and %d, not %d", len(migrations), from)
	}
	steps := migrations[from:]
	if from == len(migrations) {
		functions := firstMigration[strings.Index(firstMigration, "CREATE FUNCTION"):]
		steps = []string{strings.ReplaceAll(functions, "CREATE FUNCTION", "CREATE OR REPLACE FUNCTION")}
	}
	return s.script(slices.Concat(steps, []string{createNotes}, additions), from == 0), nil
}

func (s schema) scriptName() string {
	return fmt.Sprintf("the script from postgres.MigrationSQL(%q, %d)", string(s), len(migrations))
}

func (s schema) script(steps []string, create bool) string {
	script := strings.Join(steps, "\n")
	if create {
		script = createSchema + script
	}
	return s.fill(script)
}

// open gets the schema ready, and notes which one it is.
func (db *database) open(ctx context.Context, opts Options) error {
	if err := db.checkServer(ctx); err != nil {
		return err
	}
	if err := db.unchecked().prepare(ctx, migrations, opts); err != nil {
		return err
	}
	table, err := db.inspect(ctx)
	if err != nil {
		return err
	}
	db.table.Store(table)
	return db.add(ctx, addAtOpen)
}

// prepare sends a migration as one message, which the server runs as one
// transaction. Of replicas that race, all but one fail on a unique index once
// that one has committed, and then find the schema up to date.
func (db *database) prepare(ctx context.Context, steps []string, opts Options) error {
	var failure error
	for tried := -1; ; {
		version, hasSchema, err := db.version(ctx)
		if err = cmp.Or(err, sqlstore.CheckVersion(version, len(steps), opts.MustExist)); err != nil {
			return err
		}
		switch {
		case version == len(steps):
			return nil
		case version == tried:
			return fmt.Errorf("migrating the schema from version %d: %w", version, failure)
		}
		// Even IF NOT EXISTS needs the right to create schemas, which its owner may lack.
		tried, failure = version, db.borrow(ctx, func(conn *pgx.Conn) error {
			return conn.PgConn().Exec(ctx, db.schema.script(steps[version:], !hasSchema)).Close()
		})
	}
}

func (db *database) version(ctx context.Context) (version int, hasSchema bool, err error) {
	const find = `SELECT count(c.oid) FROM pg_catalog.pg_namespace n
		LEFT JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relname = 'keyactor_schema'
		WHERE n.nspname = $1 GROUP BY n.oid`
	var hasTables bool
	_, err = db.query(ctx, readClock, statement{find, []any{string(db.schema)}}, func(row *fields) {
		hasSchema, hasTables = true, row.number() > 0
	})
	if err != nil || !hasTables {
		return 0, hasSchema, err
	}
	found, err := db.number(ctx, "SELECT coalesce(max(version), -1)::bigint FROM {schema}.keyactor_schema")
	return int(found), true, err
}
