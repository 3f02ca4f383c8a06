package postgres

import (
	"errors"
	"io/fs"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/internal/pgtest"
)

func exec(t *testing.T, conn *pgx.Conn, sql string) {
	t.Helper()
	_, err := conn.Exec(t.Context(), sql)
	must(t, err)
}

func count(t *testing.T, conn *pgx.Conn, sql string, args ...any) (n int) {
	t.Helper()
	must(t, conn.QueryRow(t.Context(), sql, args...).Scan(&n))
	return n
}

func says(err error, part string) bool { return err != nil && strings.Contains(err.Error(), part) }

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if !says(err, part) {
		t.Errorf("the error is %v, want one with %q", err, part)
	}
}

func together(t *testing.T, n int, run func(i int) error) {
	t.Helper()
	errs := make([]error, n)
	var all sync.WaitGroup
	for i := range n {
		all.Go(func() { errs[i] = run(i) })
	}
	all.Wait()
	must(t, errors.Join(errs...))
}

func TestReplicasThatStartTogetherMigrateOnce(t *testing.T) {
	url := pgtest.URL(t)
	stores := make([]*Store, 6)
	together(t, len(stores), func(i int) (err error) {
		if stores[i], err = Open(t.Context(), url, Options{}); err == nil {
			t.Cleanup(func() { must(t, stores[i].Close()) })
		}
		return err
	})
	set(t, stores[0], "k")

	next := []string{firstMigration, `INSERT INTO {schema}.keyactor_schema VALUES (2);
		UPDATE {schema}.keyactor_records SET hits = hits + 1;`}
	together(t, len(stores), func(i int) error { return stores[i].db.prepare(t.Context(), next, Options{}) })
	if n := count(t, pgtest.Connect(t, url), "SELECT hits FROM keyactor_records"); n != 1 {
		t.Errorf("the second migration ran %d times", n)
	}
	_, err := Open(t.Context(), url, Options{})
	wantError(t, err, "version 2, from a newer keyactor")
}

func TestFailedOrSkippedMigrationChangesNothing(t *testing.T) {
	url := pgtest.URL(t)
	s := open(t, url, Options{})
	broken := []string{firstMigration, "INSERT INTO {schema}.keyactor_schema VALUES (2); SELECT 1/0;"}
	wantError(t, s.db.prepare(t.Context(), broken, Options{}), "division by zero")
	wantError(t, s.db.prepare(t.Context(), broken, Options{MustExist: true}), "has version 1, and this program needs version 2")
}

func TestPrintedSQLTakesThePlaceOfMigrating(t *testing.T) {
	url := pgtest.URL(t)
	conn, name := pgtest.Connect(t, url), pgtest.Schema(url)
	if _, err := Open(t.Context(), url, Options{MustExist: true}); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("Open returned %v, want fs.ErrNotExist", err)
	}
	if count(t, conn, "SELECT count(*) FROM pg_namespace WHERE nspname = $1", name) != 0 {
		t.Fatal("the schema was created")
	}
	script, err := MigrationSQL(name, 0)
	must(t, err)
	exec(t, conn, script)
	set(t, open(t, url, Options{MustExist: true}), "k")

	_, err = MigrationSQL(name, len(migrations)+1)
	wantError(t, err, "must be between 0 and")
}

func TestSchemasShareNothingAndTheirNamesStayText(t *testing.T) {
	url := pgtest.URL(t)
	odd := pgtest.Schema(url) + ` "A"; -- '{schema}é`
	a, b := open(t, url, Options{}), open(t, pgtest.With(url, "schema", ""), Options{Schema: odd})
	defer exec(t, pgtest.Connect(t, url), schema(odd).fill("DROP SCHEMA {schema} CASCADE"))
	set(t, b, "k")
	if stored(t, a, "k") || !stored(t, b, "k") {
		t.Error("the entry is not in its own schema alone")
	}
}

func TestTheApplicationsPoolAndSchemaAreLeftAsTheyWere(t *testing.T) {
	url := pgtest.URL(t)
	conn := pgtest.Connect(t, url)
	exec(t, conn, "CREATE SCHEMA "+pgtest.Schema(url)+"; CREATE TABLE orders AS SELECT 7 AS id")
	plain := pgtest.With(pgtest.With(url, "schema", ""), "pool_max_conns", "1")
	pool, err := pgxpool.New(t.Context(), pgtest.With(plain, "default_query_exec_mode", "simple_protocol"))
	must(t, err)
	defer pool.Close()
	settings := func() (all string) {
		must(t, pool.QueryRow(t.Context(), "SELECT string_agg(name || setting, ',' ORDER BY name) FROM pg_settings WHERE name !~ '^plpgsql'").Scan(&all))
		return all
	}
	before := settings()

	s, err := New(t.Context(), pool, Options{Schema: pgtest.Schema(url)})
	must(t, err)
	set(t, s, "k")
	_, _, err = s.Prune(t.Context(), "", 1)
	must(t, errors.Join(err, s.Close()))

	if settings() != before || count(t, conn, "SELECT id FROM orders") != 7 {
		t.Error("the store changed a setting or a table that is not its own")
	}
	_, err = s.Get(t.Context(), "things", []byte("k"))
	wantError(t, err, "closed")
}

func TestOpenNamesTheCauseAndNeverThePassword(t *testing.T) {
	proxy := pgtest.NewProxy(t, pgtest.URL(t))
	proxy.Refuse()
	host := proxy.Address()
	for url, cause := range map[string]string{
		"postgres://app:hunter2@" + host + "/shop":                 "failed to connect",
		"postgres://" + host + "/shop?password=hunter2":            "failed to connect",
		"postgres://app:hunter2@" + host + "/shop?sslmode=perhaps": "sslmode",
		"postgres://app:hunter2%zz@" + host + "/shop":              "cannot parse",
		"postgres://app:12/hunter2@" + host + "/shop":              "ambiguous",
		"postgres://app:x@hunter2@" + host + "/shop":               "ambiguous",
		"password=hunter2": "must begin with postgres://",
		"postgres://" + host + "/?schema=" + strings.Repeat("s", 64): "at most 63 bytes",
		"postgres://" + host + "/?schema=a$$b":                       "or $",
	} {
		_, err := Open(t.Context(), url, Options{})
		if wantError(t, err, cause); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the error has the password: %v", err)
		}
	}
	_, err := Open(t.Context(), proxy.URL(), Options{Schema: "another"})
	wantError(t, err, "but the URL names the schema")
}
