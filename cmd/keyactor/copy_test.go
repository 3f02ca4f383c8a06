package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

func wantNoFile(t *testing.T, path string) {
	t.Helper()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s exists, or cannot be looked at: %v", path, err)
	}
}

func TestCopyMovesAServiceToPostgreSQL(t *testing.T) {
	t.Cleanup(pgtest.Release)
	a, location := newApp(t), pgtest.URL(t)
	must(0, a.rt.Close(t.Context()))
	a.do("copy", location).wantExactly("Copied 6 records. Checked that TO holds 3 requests, 0 receipts and 3 entries of FROM.\n")

	rt, s := must(api.Start(api.Config{})), must(storeopen.Open(t.Context(), location, storeopen.Options{}))
	defer func() { must(0, errors.Join(rt.Close(t.Context()), s.Close())) }()
	payments := must(api.NewTracker(rt, "payments", api.TrackerOptions[receipt]{Store: s}))
	same(t, "the replayed charge", must(replay(t, payments, "paid")).Charge, "ch_1")
	for id, want := range map[string]error{"declined": api.ErrFailed, "lost": api.ErrHalted} {
		if _, err := replay(t, payments, id); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", id, err, want)
		}
	}
	must(0, payments.Release(t.Context(), "lost"))
	a.do("copy", location).want(exitOK, "Copied 0 records.", "Left out 1 record that TO has changed")
	counts := decoded[map[string]int](a.do("copy", location, "--json"))
	same(t, "the counts", fmt.Sprint(counts), "map[copied:0 entries:3 kept:1 late:0 others:0 receipts:0 removed:0 requests:2]")
}

func TestCopyCreatesNothingWhenFROMIsMissingOrLive(t *testing.T) {
	a, folder := newApp(t), t.TempDir()
	missing, to := filepath.Join(folder, "missing.db"), filepath.Join(folder, "to.db")
	invoke(t, "", "copy", missing, to).want(exitNotFound, "missing.db")
	_, claim, err := a.payments.Track(t.Context(), "running", "")
	must(0, err)
	a.do("copy", to).want(exitRefused, `"running" of "payments" on node "web-1"`)
	wantNoFile(t, missing)
	wantNoFile(t, to)
	must(0, claim.Complete(t.Context(), receipt{}))
	a.do("copy", to).want(exitOK, "4 requests")
	a.do("copy").want(exitUsage, "TO is missing")
}

func TestCopyRefusesItsOwnFileUnderAnyName(t *testing.T) {
	a, folder := newApp(t), t.TempDir()
	soft, hard := filepath.Join(folder, "soft.db"), filepath.Join(folder, "hard.db")
	must(0, errors.Join(os.Symlink(a.location, soft), os.Link(a.location, hard)))
	t.Chdir(filepath.Dir(a.location))
	for _, to := range []string{a.location, "./app.db", soft, hard, "app.db-wal"} {
		a.do("copy", to).want(exitUsage, "FROM and TO are the same store")
	}
	wantNoFile(t, hard+"-wal")
}

func TestCopyListsConflicts(t *testing.T) {
	from, to := newApp(t), newApp(t)
	from.do("copy", to.location).want(exitRefused, "conflicting requests: 3", `"lost" of "payments": halted at`, "TO may lack requests")
	from.do("copy", to.location, "--keep-conflicts").want(exitOK, "Left out 6 records")
}

func TestCopyPrintsNoPassword(t *testing.T) {
	t.Cleanup(pgtest.Release)
	a, server := newApp(t), pgtest.URL(t)
	refusing := pgtest.NewProxy(t, server)
	refusing.Refuse()
	for _, location := range []string{
		"postgres://app:hunter2@" + refusing.Address() + "/shop",
		"postgres://app:hunter2/@" + refusing.Address() + "/shop",
		"postgres://" + refusing.Address() + "/shop?password=hunter2&sslmode=nonsense",
		"postgress://app:hunter2@" + refusing.Address(),
		"postgres:/app:hunter2@" + refusing.Address(),
		"dbname=shop password=hunter2",
	} {
		for _, args := range [][]string{{"copy", a.location, location}, {"copy", location, a.location}, {"copy", location, location, location}} {
			if r := invoke(t, "", args...); r.code == exitOK || strings.Contains(r.stdout+r.stderr, "hunter2") {
				t.Errorf("%q exited with %d: %s%s", args, r.code, r.stdout, r.stderr)
			}
		}
	}
}

func TestCopyGoesOnAfterItIsKilled(t *testing.T) {
	const variable, total = "KEYACTOR_TEST_COPY_IN", 20 * store.MaxCopyBatch
	if folder := os.Getenv(variable); folder != "" {
		os.Exit(invoke(t, "", "copy", filepath.Join(folder, "from.db"), filepath.Join(folder, "to.db")).code)
	}
	folder := t.TempDir()
	fromPath, toPath := filepath.Join(folder, "from.db"), filepath.Join(folder, "to.db")
	from, to := must(storeopen.Open(t.Context(), fromPath, storeopen.Options{})), must(storeopen.Open(t.Context(), toPath, storeopen.Options{}))
	defer func() { must(0, errors.Join(from.Close(), to.Close())) }()
	id := func(i int) []byte { return fmt.Appendf(nil, "%05d", i) }
	batch := make([]store.Import, store.MaxCopyBatch)
	for i := range total {
		in := &batch[i%len(batch)]
		in.Content = store.Content{Key: id(i), Kind: store.KindRequest, State: messages.StateCompleted, Token: "t", Value: id(i)}
		if in.CreatedAt = time.Now(); (i+1)%len(batch) == 0 {
			must(0, from.Import(t.Context(), "orders", batch))
		}
	}
	for _, killAt := range []int{0, total / 2} {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), variable+"="+folder)
		must(0, child.Start())
		for deadline := time.Now().Add(time.Minute); must(to.Get(t.Context(), "orders", id(killAt))).Token == "" && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
		_ = child.Process.Kill() // It may have finished.
		_ = child.Wait()
	}
	counts := decoded[map[string]int](invoke(t, "", "copy", fromPath, toPath, "--json"))
	if counts["requests"] != total || counts["copied"] >= total/2 {
		t.Errorf("the counts are %v, want %d requests of which under half are copied", counts, total)
	}
	same(t, "the last value", string(must(to.Get(t.Context(), "orders", id(total-1))).Value), string(id(total-1)))
}
