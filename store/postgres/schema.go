package postgres

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/internal/sqlstore"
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

const createSchema = "CREATE SCHEMA IF NOT EXISTS {schema};\n\n"

// MigrationSQL returns the script that takes a schema from the given version to
// the one that this release needs. Version 0 is a database without keyactor's
// tables, and the empty name is the default schema. Run the script in one
// transaction; it is empty if there is nothing to do.
func MigrationSQL(schemaName string, from int) (string, error) {
	s, err := newSchema(schemaName)
	if err != nil {
		return "", err
	}
	if from < 0 || from > len(migrations) {
		return "", fmt.Errorf("postgres: the version to migrate from must be between 0 and %d, not %d", len(migrations), from)
	}
	return s.script(migrations[from:], from == 0), nil
}

func (s schema) script(steps []string, create bool) string {
	script := strings.Join(steps, "\n")
	if create {
		script = createSchema + script
	}
	return s.fill(script)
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
