package postgres

import (
	"errors"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
)

// rename gives the URL's schema another name, and returns the URL for that.
func rename(t *testing.T, url string) string {
	t.Helper()
	renamed := pgtest.URL(t)
	exec(t, pgtest.Connect(t, url), "ALTER SCHEMA "+pgtest.Schema(url)+" RENAME TO "+pgtest.Schema(renamed))
	return renamed
}

func TestRenamedSchemaIsRefusedUntilItsScriptHasRun(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	s.claimAll("done")
	must(t, s.complete(t.Context(), "done"))
	renamed := rename(t, s.url)
	fresh := newShop(t, s.url)
	_, err := Open(t.Context(), renamed, Options{})
	wantError(t, err, "the schema was renamed")
	wantError(t, err, "postgres.MigrationSQL(")

	migrate(t, renamed, 1)
	moved := newShop(t, renamed)
	if rec, err := moved.claim(t.Context(), "done"); rec.State != messages.StateCompleted || err != nil {
		t.Errorf("under the new name the request is %v, %v", rec.State, err)
	}
	moved.wantCompletes(withPgx(t, moved.Store, renamed), "new")
	fresh.wantNothing("new")
	fresh.wantNothing("done")
}

func TestRunningStoreDoesNotGoOnInAnotherSchemaOfItsName(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	db := withPgx(t, s.Store, s.url)
	s.wantCompletes(db, "done")
	wantRefusals := func(cause string) {
		t.Helper()
		_, err := s.claim(t.Context(), "done")
		wantError(t, err, cause)
		_, err = s.Get(t.Context(), "orders", []byte("done"))
		wantError(t, err, cause)
		_, err = s.transact(db, "done", nil)
		wantError(t, err, cause)
	}
	renamed := rename(t, s.url)
	wantRefusals("renamed")
	newShop(t, s.url)
	wantRefusals("leads to other tables")
	s.wantOrders("done", 0)

	exec(t, s.conn, "DROP SCHEMA "+pgtest.Schema(s.url)+" CASCADE; ALTER SCHEMA "+pgtest.Schema(renamed)+" RENAME TO "+pgtest.Schema(s.url))
	s.wantCompletes(db, "done")
}

func TestRunningStoreFollowsARestoreOfItsOwnDump(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	db := withPgx(t, s.Store, s.url)
	s.wantCompletes(db, "done")
	dump := strings.ReplaceAll(string(pgtest.Dump(t, s.url)), "keyactor_dumped", pgtest.Schema(s.url))
	exec(t, pgtest.Connect(t, s.url), "DROP SCHEMA "+pgtest.Schema(s.url)+" CASCADE;"+dump)
	s.claimAll("new")
	s.wantCompletes(db, "done")
}

func TestOnlyTheStoresOwnDatabaseWillDo(t *testing.T) {
	server := pgtest.Private(t)
	url := pgtest.With(server.URL(), "schema", "shop")
	in := func(database string) string { return strings.Replace(url, "/postgres?", "/"+database+"?", 1) }
	admin := pgtest.Connect(t, url)
	exec(t, admin, "CREATE DATABASE original")
	first := newShop(t, in("original"))
	must(t, errors.Join(first.Close(), first.conn.Close(t.Context())))
	exec(t, admin, "CREATE DATABASE copied TEMPLATE original")
	exec(t, admin, "CREATE DATABASE empty")
	on := func(other *pgtest.Server) string {
		return pgtest.With(strings.Replace(other.URL(), "/postgres?", "/original?", 1), "schema", "shop")
	}
	standby := on(server.Copy(t, true))
	others := map[string]string{
		"a database without a store": in("empty"),
		"a database with a store":    newShop(t, url).url,
		"a copy of the database":     in("copied"),
		"a copy of the server":       on(server.Copy(t, false)),
		"a standby":                  standby,
	}

	_, err := Open(t.Context(), standby, Options{})
	wantError(t, err, "is a standby")
	_, err = New(t.Context(), poolAt(t, standby), Options{Schema: "shop", MustExist: true})
	wantError(t, err, "is a standby")

	s := newShop(t, in("original"))
	step := s.hold("step")
	eachDriver(t, func(t *testing.T, connect driver) {
		must(t, connect(t, s.Store, pgtest.NewProxy(t, s.url).URL()).Serves(t.Context(), s.Store))
		for what, other := range others {
			db := connect(t, s.Store, other)
			_, transacted := s.transact(db, "a", nil)
			for _, err := range []error{db.Serves(t.Context(), s.Store), transacted, s.step(db, step, nil)} {
				if !errors.Is(err, messages.ErrInvalid) {
					t.Errorf("transactions in %s got %v, want ErrInvalid", what, err)
				}
			}
		}
	})
	for _, what := range []string{"a copy of the database", "a copy of the server"} {
		if err := withPgx(t, s.Store, s.url).Serves(t.Context(), open(t, others[what], Options{})); !errors.Is(err, messages.ErrInvalid) {
			t.Errorf("a store in %s got %v, want ErrInvalid", what, err)
		}
	}
}

func TestNilPoolAndClosedStoreAreErrors(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	for _, err := range []error{s.Pgx(nil).Serves(t.Context(), s.Store), s.SQL(nil).Serves(t.Context(), s.Store)} {
		if wantError(t, err, "is nil"); !errors.Is(err, messages.ErrInvalid) {
			t.Errorf("%v is not ErrInvalid", err)
		}
	}
	db := withPgx(t, s.Store, s.url)
	must(t, s.Close())
	_, err := s.transact(db, "a", nil)
	wantError(t, err, "closed")
}
