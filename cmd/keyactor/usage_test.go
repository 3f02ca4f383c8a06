package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/internal/pgtest"
)

func TestAMistypedPathCreatesNothing(t *testing.T) {
	folder := t.TempDir()
	for _, args := range [][]string{
		{"summary"}, {"list"}, {"show", "a", "b"}, {"delete", "a", "--yes"}, {"maintain"},
		{"halted"}, {"resolve", "a", "b", "--value", "1"}, {"release", "a", "b"},
	} {
		invoke(t, "", append([]string{args[0], filepath.Join(folder, "ap.db")}, args[1:]...)...).want(exitNotFound, "ap.db", "does not exist")
	}
	same(t, "files", len(must(os.ReadDir(folder))), 0)
}

func TestAFileThatIsNoStoreIsLeftAsItIs(t *testing.T) {
	const notes = "These notes are long enough to be taken for the header of a database."
	path := (&app{t: t}).file(notes)
	invoke(t, "", "maintain", path).want(exitFailed, "not an SQLite database")
	same(t, "the file", string(must(os.ReadFile(path))), notes)
}

func TestWrongUsageIsExplained(t *testing.T) {
	invoke(t, "").want(exitOK, "Exit codes", "halted")
	invoke(t, "", "resolve", "--help").want(exitOK, "cannot check the value", "Examples:")
	invoke(t, "", "summaryy").want(exitUsage, "Did you mean", "summary")
	invoke(t, "", "show", "app.db", "geocode").want(exitUsage, "KEY is missing", "show STORE NAME KEY")
	invoke(t, "", "halted", "a", "b", "c").want(exitUsage, "got 3 arguments")
	invoke(t, "", "list", "app.db", "--state", "done").want(exitUsage, "completed, processing")
	invoke(t, "", "resolve", "app.db", "a", "b").want(exitUsage, "--value or --file")
	invoke(t, "", "summary", "postgres://127.0.0.1:port/app").want(exitUsage, "cannot parse")
	invoke(t, "", "summary", "dbname=app").want(exitUsage, "begins with postgres://")
}

func TestANameThatNothingCanHaveIsWrongUsage(t *testing.T) {
	a := newApp(t)
	for _, name := range []string{"payments\r", "pay\xffments", strings.Repeat("n", 1025)} {
		for _, args := range [][]string{
			{"summary"}, {"list"}, {"show", "a"}, {"delete", "--yes"}, {"maintain"},
			{"halted"}, {"resolve", "a", "--value", "1"}, {"resolve-step", "a", "b", "--value", "1"}, {"release", "a"},
			{"running"}, {"halt", "a"}, {"release", "--all"},
		} {
			a.do(args[0], append([]string{name}, args[1:]...)...).want(exitUsage, "cannot be a name")
		}
	}
}

func TestAPasswordInTheWrongPlaceIsNotShown(t *testing.T) {
	a := newApp(t)
	for _, url := range []string{"postgres://app:hunter2@db.invalid/app", `postgres://app:hunter2"\@db.invalid/app`} {
		for _, r := range []result{invoke(t, "", url, "summary"), a.do("list", url), a.do("list", "--limit="+url)} {
			if r.code == exitOK || strings.Contains(r.stderr, "hunter2") {
				t.Errorf("exit code %d: %s", r.code, r.stderr)
			}
		}
	}
}

func TestAnInterruptHasItsOwnExitCode(t *testing.T) {
	a := newApp(t)
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	var out strings.Builder
	same(t, "the exit code", run(ctx, []string{"summary", a.location}, nil, &out, &out), exitInterrupted)
}

func TestEveryCommandTakesAPostgreSQLURL(t *testing.T) {
	t.Cleanup(pgtest.Release)
	url := pgtest.URL(t)
	invoke(t, "", "summary", url).want(exitNotFound)
	a := appOn(t, url)
	a.do("summary").want(exitOK, "geocode", "payments")
	a.do("list", "--tag", "O").want(exitOK, "Oslo")
	a.do("show", "geocode", `{"City":"Lima","Zoom":3}`).want(exitOK, "4.0")
	a.do("halted").want(exitOK, "the bank timed out")
	a.do("resolve", "payments", "lost", "--value", `{"Cents": 3}`).want(exitOK)
	same(t, "the replay", must(replay(t, a.payments, "lost")).Cents, 3)
	a.do("release", "payments", "declined").want(exitOK)
	a.do("delete", "--tag", "L", "--yes").want(exitOK, "Deleted 2 entries.")
	a.do("maintain").want(exitOK, "Removed 0")
	same(t, "records", a.records(""), 3)
}
