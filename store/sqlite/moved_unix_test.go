//go:build unix

package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

func TestFileThatLostItsNameTakesNoClaims(t *testing.T) {
	for name, lose := range map[string]func(t *testing.T, path string) error{
		"removed":       func(_ *testing.T, path string) error { return os.Remove(path) },
		"log removed":   func(_ *testing.T, path string) error { return os.Remove(path + "-wal") },
		"index removed": func(_ *testing.T, path string) error { return os.Remove(path + "-shm") },
		"replaced":      func(t *testing.T, path string) error { return os.Rename(closedFile(t), path) },
		"folder replaced": func(t *testing.T, path string) error {
			folder := filepath.Dir(path)
			err := errors.Join(os.Rename(folder, folder+".old"), os.Mkdir(folder, 0o700))
			set(t, open(t, path), "by the next process", 1)
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			path := newPath(t)
			s, db := open(t, path), application(t, path)
			plain, step := serve(t, s, api.TrackerOptions[string]{}), hold(t, s, "held", "t")
			resumable := serve(t, s, api.TrackerOptions[string]{Resumable: true})
			unrun := func(context.Context) (string, error) {
				t.Error("the work ran")
				return "", nil
			}
			// Work that has begun has its outcome recorded.
			_, err := plain.Do(t.Context(), "begun", "", func(context.Context) (string, error) { return "paid", lose(t, path) })
			must(t, err)

			_, first := plain.Do(t.Context(), "a", "", unrun)
			_, second := resumable.Do(t.Context(), "b", "", unrun)
			_, third := api.Transact(t.Context(), plain, s.SQL(db), "c", "", func(ctx context.Context, _ *sql.Tx) (string, error) { return unrun(ctx) })
			for _, err := range []error{first, second, third} {
				wantIs(t, err, api.ErrStore)
				wantError(t, err, "was removed, renamed or replaced")
			}
			_, err = s.Hold(t.Context(), store.Claim{Content: request("held", "t"), Over: "t", Lease: time.Hour})
			wantError(t, err, "was removed, renamed or replaced")
			wantError(t, runStep(t.Context(), s.SQL(db), step, ordering("lost")), "was removed, renamed or replaced")
		})
	}
}

func TestFileThatIsPutBackTakesClaimsAgain(t *testing.T) {
	path := newPath(t)
	s, db := open(t, path), application(t, path)
	db.SetMaxIdleConns(0)
	transactor := s.SQL(db)
	move := func(ctx context.Context, tx *sql.Tx) error {
		return errors.Join(order(ctx, tx, "lost"), os.Rename(path, path+".moved"))
	}
	wantError(t, transact(t.Context(), transactor, "k", move), "was removed, renamed or replaced")
	wantError(t, transact(t.Context(), transactor, "k", ordering("refused")), "was removed, renamed or replaced")
	_, err := os.Stat(path)
	wantIs(t, err, fs.ErrNotExist)

	must(t, os.Rename(path+".moved", path))
	hold(t, s, "held", "t")
	must(t, transact(t.Context(), transactor, "k", ordering("kept")))
	wantOrders(t, db, "kept")
}

func TestSecondProcessIsToldOfARemovedFile(t *testing.T) {
	const variable = "KEYACTOR_TEST_REMOVED_FILE"
	if path := os.Getenv(variable); path != "" {
		_, err := Open(t.Context(), path, Options{})
		wantError(t, err, "removed or replaced; stop every process")
		return
	}
	path := newPath(t)
	set(t, open(t, path), "k", 1)
	must(t, os.Remove(path))
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"="+path)
	if out, err := child.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}

func TestClosingALostFileSparesItsSuccessor(t *testing.T) {
	path := newPath(t)
	lost := open(t, path)
	set(t, lost, "lost", 1)
	must(t, errors.Join(os.Remove(path), os.Remove(path+"-wal"), os.Remove(path+"-shm")))
	next := open(t, path)
	hold(t, next, "before", "t")
	must(t, lost.Close())
	hold(t, next, "after", "t")
	wantStored(t, open(t, path), "before", true)
}
