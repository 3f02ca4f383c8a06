package postgres

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func migrate(t *testing.T, url string, from int) {
	t.Helper()
	script, err := MigrationSQL(pgtest.Schema(url), from)
	must(t, err)
	exec(t, pgtest.Connect(t, url), script)
}

// withoutAdditions makes the URL's schema as the first release does.
func withoutAdditions(t *testing.T, url string) string {
	t.Helper()
	exec(t, pgtest.Connect(t, url), schema(pgtest.Schema(url)).script(migrations[:1], true)+"; CREATE TABLE orders (id text)")
	return url
}

func existingShop(t *testing.T, url string, opts Options) *shop {
	t.Helper()
	return &shop{open(t, url, opts), t, url, pgtest.Connect(t, url)}
}

// wantFirstFeatures uses what needs no additions.
func (s *shop) wantFirstFeatures() {
	s.t.Helper()
	ctx, content := s.t.Context(), entry("k")
	content.Tags = []string{"tag"}
	_, err := s.Write(ctx, store.Write{Content: content})
	must(s.t, err)
	must(s.t, errors.Join(s.Renew(ctx, "orders", s.claimAll("plain"), time.Hour), s.complete(ctx, "plain")))
	_, _, pruneErr := s.Prune(ctx, "", 10)
	if n, err := s.Delete(ctx, store.Delete{Name: "things", Tag: "tag"}); n != 1 || err != nil || pruneErr != nil {
		s.t.Errorf("Delete removed %d, %v, and Prune returned %v", n, err, pruneErr)
	}
}

func TestOpenAddsToTheFirstSchemaAndKeepsItsVersion(t *testing.T) {
	url := withoutAdditions(t, pgtest.URL(t))
	together(t, 4, func(i int) error {
		s, err := Open(t.Context(), url, Options{})
		if err != nil {
			return err
		}
		_, _, err = s.Receipt(t.Context(), store.Step{Name: "orders", Token: "t"})
		return errors.Join(err, s.Close())
	})
	s := existingShop(t, url, Options{MustExist: true})
	s.wantCompletes(withPgx(t, s.Store, url), "a")
	if n := count(t, s.conn, "SELECT max(version) FROM keyactor_schema"); n != 1 {
		t.Errorf("the version is %d", n)
	}
}

func TestWithoutTheAdditionsOnlyTransactionsFail(t *testing.T) {
	s := existingShop(t, withoutAdditions(t, pgtest.URL(t)), Options{MustExist: true})
	s.wantFirstFeatures()
	db, step := withPgx(t, s.Store, s.url), s.hold("step")
	_, transacted := s.transact(db, "a", nil)
	_, _, read := s.Receipt(t.Context(), step)
	_, _, closed := s.CloseStep(t.Context(), step)
	for _, err := range []error{db.Serves(t.Context(), s.Store), transacted, s.step(db, step, nil), read, closed} {
		wantError(t, err, fmt.Sprintf("postgres.MigrationSQL(%q, 1)", pgtest.Schema(s.url)))
	}
	for range 2 { // It is safe to run again.
		migrate(t, s.url, 1)
		s.wantCompletes(db, "a")
	}
	must(t, s.step(db, step, nil))
}

func TestOpenDoesNotWaitForALongTransactionToAdd(t *testing.T) {
	url := withoutAdditions(t, pgtest.URL(t))
	conn := pgtest.Connect(t, url)
	exec(t, conn, "BEGIN; DELETE FROM keyactor_records")
	opened, err := Open(bounded(t), url, Options{})
	must(t, err)
	defer opened.Close()
	s := &shop{opened, t, url, conn}
	s.wantFirstFeatures()
	exec(t, conn, "ROLLBACK")
	s.wantCompletes(withPgx(t, s.Store, url), "a")
}

func TestLaterAdditionsRefuseThisVersionOnlyIfTheySaySo(t *testing.T) {
	s := newShop(t, pgtest.URL(t))
	exec(t, s.conn, "INSERT INTO keyactor_additions VALUES (2, 1)")
	s.wantCompletes(withPgx(t, open(t, s.url, Options{}), s.url), "a")
	exec(t, s.conn, "INSERT INTO keyactor_additions VALUES (3, 3)")
	_, err := Open(t.Context(), s.url, Options{})
	wantError(t, err, "upgrade this program")
}

func TestDocumentedGrantsSuffice(t *testing.T) {
	manual, err := os.ReadFile("../../docs/postgres.md")
	must(t, err)
	grants := string(regexp.MustCompile("(?s)```sql\n(GRANT .*?)```").FindSubmatch(manual)[1])

	owner := pgtest.With(pgtest.Private(t).URL(), "schema", "billing")
	admin := pgtest.Connect(t, owner)
	exec(t, admin, "CREATE ROLE app LOGIN PASSWORD 'app'; ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC")
	withoutAdditions(t, owner)
	exec(t, admin, grants)
	limited, err := url.Parse(owner)
	must(t, err)
	limited.User = url.UserPassword("app", "app")

	// This one may not add, and tries to.
	s := existingShop(t, limited.String(), Options{})
	s.wantFirstFeatures()
	db := withPgx(t, s.Store, s.url)
	wantError(t, db.Serves(t.Context(), s.Store), "postgres.MigrationSQL(")

	copied := []store.Import{{Copy: store.Copy{Record: store.Record{Content: entry("copied")}, Note: []byte("note")}}}
	wantError(t, s.Import(t.Context(), "things", copied), "copy as the schema's owner")

	migrate(t, owner, 1)
	wantError(t, db.Serves(t.Context(), s.Store), "lacks a privilege")
	if _, err := s.Write(t.Context(), store.Write{Content: requestOf("plain", "", messages.StateUnknown), IfToken: "first"}); err != nil {
		t.Errorf("with the earlier grants, a removal returned %v", err)
	}

	exec(t, admin, grants)
	s = existingShop(t, s.url, Options{MustExist: true})
	s.wantFirstFeatures()
	must(t, s.Import(t.Context(), "things", copied))
	eachDriver(t, func(t *testing.T, connect driver) {
		db, step := connect(t, s.Store, s.url), s.hold("step of "+t.Name())
		s.wantCompletes(db, t.Name())
		must(t, s.step(db, step, nil))
		_, _, err := s.CloseStep(t.Context(), step)
		must(t, err)
	})
	held := s.claimAll("locked")
	defer s.lock(rowLocks["select"])()
	wantError(t, s.Renew(t.Context(), "orders", held, time.Second), "has locked")
}
