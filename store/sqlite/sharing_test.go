package sqlite

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

func TestProcessesShareANewFile(t *testing.T) {
	const keys, variable = 40, "KEYACTOR_TEST_SHARED_FILE"
	if path := os.Getenv(variable); path != "" {
		s := open(t, path)
		for i := range keys {
			c := entry(fmt.Sprint(i), 10)
			c.Token = fmt.Sprint(os.Getpid())
			rec, err := s.Claim(t.Context(), store.Claim{Content: c, Lease: time.Hour})
			if must(t, err); rec.Token == c.Token {
				_, err = s.Write(t.Context(), store.Write{Content: c, IfToken: c.Token})
				must(t, err)
				fmt.Println("computed")
			}
		}
		return
	}
	path := newPath(t)
	outputs := make([]string, 4)
	var wg sync.WaitGroup
	for i := range outputs {
		wg.Go(func() {
			child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
			child.Env = append(os.Environ(), variable+"="+path)
			out, err := child.CombinedOutput()
			if outputs[i] = string(out); err != nil {
				t.Errorf("%v: %s", err, out)
			}
		})
	}
	wg.Wait()
	if n := strings.Count(strings.Join(outputs, ""), "computed"); n != keys {
		t.Errorf("%d keys were computed %d times", keys, n)
	}
}

func TestLockedFileDelaysWritesButNotReplays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newPath(t)
		s := open(t, path)
		set(t, s, "done", 1)
		db := outside(t, path, "BEGIN IMMEDIATE")

		replay := store.Claim{Content: entry("done", 0), Lease: time.Hour}
		replay.Token = "replay"
		if rec, err := open(t, path).Claim(t.Context(), replay); err != nil || rec.State != messages.StateCompleted {
			t.Fatalf("the replay got %v, %v", rec.State, err)
		}

		patient := make(chan error)
		go func() {
			_, err := s.Write(t.Context(), store.Write{Content: entry("patient", 1)})
			patient <- err
		}()
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		if _, err := s.Write(ctx, store.Write{Content: entry("hasty", 1)}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the hasty write got %v", err)
		}
		synctest.Wait()
		_, err := db.Exec("COMMIT")
		must(t, errors.Join(err, <-patient))
		wantStored(t, s, "patient", true)
		wantStored(t, s, "hasty", false)
	})
}

// inOneBatch holds the writer until all the writes are queued.
func inOneBatch(t *testing.T, s *Store, contents []store.Content) []error {
	errs := make([]error, len(contents))
	writer := <-s.db.writer.idle
	var wg sync.WaitGroup
	for i, c := range contents {
		wg.Go(func() { _, errs[i] = s.Write(t.Context(), store.Write{Content: c}) })
		synctest.Wait()
	}
	s.db.writer.idle <- writer
	wg.Wait()
	return errs
}

func smallEntries(n int) (contents []store.Content) {
	for i := range n {
		contents = append(contents, entry(fmt.Sprint(i), 1))
	}
	return contents
}

func TestConcurrentWritesShareACommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newPath(t)
		s := open(t, path)
		onWriter(t, s, "PRAGMA wal_checkpoint(TRUNCATE)")
		must(t, errors.Join(inOneBatch(t, s, smallEntries(64))...))
		// Each commit adds at least one page to the log.
		if info, err := os.Stat(path + "-wal"); err != nil || info.Size() >= 64*4096 {
			t.Errorf("the write-ahead log is %+v, %v", info, err)
		}
	})
}

func TestBadWriteFailsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, newPath(t))
		onWriter(t, s, "PRAGMA max_page_count = 100")
		contents := smallEntries(6)
		contents[3].Value = make([]byte, 1<<20)
		for i, err := range inOneBatch(t, s, contents) {
			if (err != nil) != (i == 3) {
				t.Errorf("write %d: %v", i, err)
			}
			wantStored(t, s, fmt.Sprint(i), i != 3)
		}
	})
}

func TestWritesAreSyncedAfterHitsThatAreNot(t *testing.T) {
	s := open(t, newPath(t))
	wantLevel := func(want int64) {
		t.Helper()
		must(t, s.db.write(t.Context(), func(c *conn) error {
			level, err := c.number(brief, "SELECT * FROM pragma_synchronous")
			if level != want {
				t.Errorf("synchronous is %d, want %d", level, want)
			}
			return err
		}))
	}
	const normal, full = 1, 2
	for range 2 {
		set(t, s, "k", 1)
		wantLevel(full)
		must(t, s.Touch(t.Context(), "things", []store.Hits{{Key: []byte("k"), Count: 1}}))
		wantLevel(normal)
	}
}

func TestOnlyAReaderThatFellBehindSeesAGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, newPath(t))
		_, behind, err := s.Changes(t.Context(), "")
		must(t, err)
		set(t, s, "old", 1)
		_, current, err := s.Changes(t.Context(), behind)
		must(t, err)
		time.Sleep(2 * sqlstore.LogRetention)
		set(t, s, "new", 1)
		_, _, err = s.Prune(t.Context(), "", 1)
		must(t, err)

		if changes, _, err := s.Changes(t.Context(), current); err != nil || len(changes) != 1 {
			t.Errorf("the current reader got %v, %v", changes, err)
		}
		// The same number at another time is what a restored backup leads to.
		for _, cursor := range []string{behind, current + "0", "1.99.1", "2.1.1", "nonsense"} {
			if _, _, err := s.Changes(t.Context(), cursor); !errors.Is(err, store.ErrGap) {
				t.Errorf("the cursor %q got %v", cursor, err)
			}
		}
	})
}
