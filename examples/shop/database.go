package main

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite" // the driver for the shop's own tables

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/store/sqlite"
)

// tables takes the dialect's words for a key that numbers itself.
const tables = `
CREATE TABLE IF NOT EXISTS products (
	sku TEXT PRIMARY KEY, category TEXT NOT NULL, cents INTEGER NOT NULL, grams INTEGER NOT NULL
);
CREATE TABLE IF NOT EXISTS orders (
	id %s, customer TEXT NOT NULL, idempotency_key TEXT NOT NULL,
	sku TEXT NOT NULL REFERENCES products, count INTEGER NOT NULL, country TEXT NOT NULL, cents INTEGER NOT NULL
);
CREATE INDEX IF NOT EXISTS orders_by_customer ON orders (customer, id);
INSERT INTO products VALUES
	('assam', 'tea', 650, 250), ('sencha', 'tea', 900, 100), ('oolong', 'tea', 1200, 100),
	('rooibos', 'tea', 550, 250), ('matcha', 'tea', 2400, 50),
	('strainer', 'ware', 400, 40), ('cup', 'ware', 1100, 300), ('teapot', 'ware', 3500, 900), ('kettle', 'ware', 4900, 1200)
ON CONFLICT DO NOTHING;
CREATE TABLE IF NOT EXISTS stock (sku TEXT PRIMARY KEY REFERENCES products, count INTEGER NOT NULL);
INSERT INTO stock SELECT sku, 100000 FROM products WHERE sku NOT IN (SELECT sku FROM stock);`

// database holds the shop's tables and keyactor's records, side by side.
type database struct {
	*sql.DB
	records interface {
		store.Store
		Close() error
		SQL(*sql.DB) store.Transactor[*sql.Tx]
	}
	transactor store.Transactor[*sql.Tx]
}

func openDatabase(ctx context.Context, location string) (*database, error) {
	db := new(database)
	open := db.openFile
	if scheme, _, _ := strings.Cut(strings.ToLower(location), "://"); scheme == "postgres" || scheme == "postgresql" {
		open = db.openPostgres
	}
	if err := open(ctx, location); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	db.transactor = db.records.SQL(db.DB)
	return db, nil
}

func (db *database) openFile(ctx context.Context, path string) error {
	records, err := sqlite.Open(ctx, path, sqlite.Options{})
	if err != nil {
		return err
	}
	db.records = records
	name := "file:" + url.PathEscape(filepath.ToSlash(path)) + "?_pragma=busy_timeout(10000)"
	if db.DB, err = sql.Open("sqlite", name); err != nil {
		return err
	}
	db.SetMaxOpenConns(1)
	_, err = db.ExecContext(ctx, fmt.Sprintf(tables, "INTEGER PRIMARY KEY"))
	return err
}

func (db *database) openPostgres(ctx context.Context, location string) error {
	records, err := postgres.Open(ctx, location, postgres.Options{})
	if err != nil {
		return err
	}
	db.records = records
	config, err := pgxpool.ParseConfig(location)
	if err != nil {
		return errors.New("the PostgreSQL URL cannot be read") // The cause may quote the password.
	}
	// The shop's tables go in the schema that the store has just made.
	parameters := config.ConnConfig.RuntimeParams
	parameters["search_path"] = pgx.Identifier{cmp.Or(parameters["schema"], "keyactor")}.Sanitize()
	delete(parameters, "schema")
	db.DB = stdlib.OpenDB(*config.ConnConfig)
	db.SetMaxOpenConns(4)
	// The lock makes replicas that start together take turns.
	const lock = "SELECT pg_advisory_xact_lock(hashtext('shop tables'));"
	_, err = db.ExecContext(ctx, lock+fmt.Sprintf(tables, "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY"))
	return err
}

func (db *database) Close() (err error) {
	if db.DB != nil {
		err = db.DB.Close()
	}
	if db.records != nil {
		err = errors.Join(err, db.records.Close())
	}
	return err
}

// checkText refuses what PostgreSQL cannot hold as text.
func checkText(name, value string) error {
	if !utf8.ValidString(value) || strings.ContainsRune(value, 0) || len(value) > 200 {
		return refusal{name + " must be UTF-8 text of at most 200 bytes"}
	}
	return nil
}

// selectAll runs a query. The fields are where a row's columns go.
func selectAll[T any](ctx context.Context, db *database, fields func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	all := []T{}
	for rows.Next() {
		var row T
		if err := rows.Scan(fields(&row)...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}
