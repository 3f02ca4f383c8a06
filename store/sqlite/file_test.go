package sqlite

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// outside opens the file as another program would.
func outside(t *testing.T, path, script string) *sql.DB {
	t.Helper()
	db, err := sql.Open("sqlite", path)
	must(t, err)
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { must(t, db.Close()) })
	_, err = db.Exec(script)
	must(t, err)
	return db
}

func wantAnswer(t *testing.T, db *sql.DB, query, want string) {
	t.Helper()
	var got string
	must(t, db.QueryRow(query).Scan(&got))
	if got != want {
		t.Errorf("%s = %s, want %s", query, got, want)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("the error is %v, want one that says %q", err, text)
	}
}

func wantIs(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("the error is %v, want %v", err, want)
	}
}

// wantRefused checks that Open fails and leaves the file as it was.
func wantRefused(t *testing.T, path string, opts Options, text string) error {
	t.Helper()
	before, err := os.ReadFile(path)
	must(t, err)
	_, refusal := Open(t.Context(), path, opts)
	wantError(t, refusal, text)
	wantError(t, refusal, path)
	if after, err := os.ReadFile(path); err != nil || !bytes.Equal(before, after) {
		t.Errorf("the refused file was changed (%v)", err)
	}
	return refusal
}

func closedFile(t *testing.T) string {
	path := newPath(t)
	s := open(t, path)
	set(t, s, "kept", 100_000)
	must(t, s.Close())
	return path
}

func TestNewFilesArePrivateWhateverTheirName(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has neither these names nor these permissions")
	}
	t.Chdir(t.TempDir())
	for _, name := range []string{"a b?mode=ro#c%20é'.db", "./file:keys.db"} {
		s := open(t, name)
		set(t, s, "k", 1)
		for _, suffix := range []string{"", "-wal", "-shm"} {
			info, err := os.Stat(name + suffix)
			must(t, err)
			if info.Mode().Perm() != 0o600 || info.Size() == 0 {
				t.Errorf("%s has mode %v and size %d", info.Name(), info.Mode(), info.Size())
			}
		}
	}
}

func TestBadPathsAreExplained(t *testing.T) {
	for path, text := range map[string]string{
		"":          "must name a file",
		":memory:":  "must name a file",
		t.TempDir(): "is a folder",
		filepath.Join(t.TempDir(), "missing", "keys.db"): "folder must exist",
	} {
		_, err := Open(t.Context(), path, Options{})
		wantError(t, err, text)
	}
}

func TestConnectionStringIsNeitherCreatedNorQuoted(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, path := range []string{"postgress://app:hunter2@db/shop", "host=db password=hunter2", "Server=db;Password=hunter2"} {
		_, err := Open(t.Context(), path, Options{})
		if wantError(t, err, "must name a file"); strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the password is in %q", err)
		}
	}
}

func TestDriversAddressIsRefusedByName(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, path := range []string{"file:app.db?cache=shared", "file:app.db", "file:///data/app.db", "file::memory:",
		"app.db?_pragma=busy_timeout(5000)", "app.db?mode=ro", ":memory:?cache=shared"} {
		_, err := Open(t.Context(), path, Options{})
		wantError(t, err, "is an SQLite URI or has a driver's parameters")
	}
	if files, _ := os.ReadDir("."); len(files) > 0 {
		t.Errorf("Open left %v", files)
	}
}

func TestFileThatIsNamedLikeAURIStillOpens(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no such names")
	}
	const name = "file:app.db?cache=shared"
	path := closedFile(t)
	t.Chdir(filepath.Dir(path))
	must(t, os.Rename(path, name))
	wantStored(t, open(t, name), "kept", true)
}

func TestMustExistCreatesNothing(t *testing.T) {
	path, opts := newPath(t), Options{MustExist: true}
	if _, err := Open(t.Context(), path, opts); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("Open of a missing file: %v", err)
	}
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) > 0 {
		t.Errorf("Open left %v", files)
	}
	outside(t, path, "CREATE TABLE orders (id)")
	if err := wantRefused(t, path, opts, "no keyactor tables"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%v does not match fs.ErrNotExist", err)
	}
	s, err := Open(t.Context(), closedFile(t), opts)
	must(t, err)
	defer s.Close()
	wantStored(t, s, "kept", true)
}

func TestTablesSitInTheUsersDatabase(t *testing.T) {
	path := newPath(t)
	db := outside(t, path, `PRAGMA encoding = 'UTF-16le'; PRAGMA auto_vacuum = FULL; PRAGMA user_version = 42;
		CREATE TABLE orders (item); INSERT INTO orders VALUES ('tea')`)
	s := open(t, path)
	set(t, s, "k\xff", 10)
	wantStored(t, s, "k\xff", true)
	if n, err := s.Delete(t.Context(), store.Delete{Name: "things"}); n != 1 || err != nil {
		t.Errorf("Delete = %d, %v", n, err)
	}
	wantAnswer(t, db, "SELECT item FROM orders", "tea")
	wantAnswer(t, db, "PRAGMA user_version", "42")
	wantAnswer(t, db, "PRAGMA auto_vacuum", "1")
	wantAnswer(t, db, "SELECT group_concat(name) FROM sqlite_schema WHERE name NOT LIKE 'keyactor%'", "orders")
}

func TestDamagedFileIsExplained(t *testing.T) {
	path := closedFile(t)
	whole, err := os.ReadFile(path)
	must(t, err)
	for _, damaged := range [][]byte{bytes.Repeat([]byte("some text\n"), 1000), whole[:len(whole)/2]} {
		must(t, os.WriteFile(path, damaged, 0o600))
		_ = wantRefused(t, path, Options{}, "damaged")
	}

	// The schema fills the first four pages, and the records follow.
	copy(whole[4*4096:], bytes.Repeat([]byte{0xAA}, len(whole)))
	must(t, os.WriteFile(path, whole, 0o600))
	s, err := Open(t.Context(), path, Options{})
	if err == nil {
		defer s.Close()
		_, err = s.Get(t.Context(), "things", []byte("kept"))
	}
	wantError(t, err, "damaged")
}

func onWriter(t *testing.T, s *Store, script string) {
	t.Helper()
	must(t, s.db.write(t.Context(), func(c *conn) error { return c.script(script) }))
}

func TestFullDiskLosesNothing(t *testing.T) {
	s := open(t, closedFile(t))
	onWriter(t, s, "PRAGMA max_page_count = 100")
	_, err := s.Write(t.Context(), store.Write{Content: entry("kept", 1<<20)})
	wantError(t, err, "the disk is full")
	if rec, err := s.Get(t.Context(), "things", []byte("kept")); err != nil || len(rec.Value) != 100_000 {
		t.Errorf("the old value has %d bytes (%v)", len(rec.Value), err)
	}
	onWriter(t, s, "PRAGMA max_page_count = 10000")
	set(t, s, "kept", 1<<20)
}

func TestCloseEndsCalls(t *testing.T) {
	path := newPath(t)
	s := open(t, path)
	outside(t, path, "BEGIN IMMEDIATE")
	write := func() error {
		_, err := s.Write(context.Background(), store.Write{Content: entry("k", 1)})
		return err
	}
	blocked := make(chan error)
	go func() { blocked <- write() }()
	must(t, s.Close())
	_, getErr := s.Get(t.Context(), "things", nil)
	for _, err := range []error{<-blocked, write(), getErr} {
		if !errors.Is(err, sqlstore.ErrClosed) {
			t.Errorf("the error is %v", err)
		}
	}
}
