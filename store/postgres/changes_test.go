package postgres

import (
	"errors"
	"fmt"
	"testing"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

func cursorOf(t *testing.T, s *Store) string {
	t.Helper()
	_, cursor, err := s.Changes(t.Context(), "")
	must(t, err)
	return cursor
}

// labelled returns the URL with an application name that no other test has.
func labelled(url string) (labelledURL, sessions string) {
	name := pgtest.Schema(url)
	return pgtest.With(url, "application_name", name), " FROM pg_stat_activity WHERE application_name = '" + name + "'"
}

// wantWoken passes only if a call that is already waiting returns the change. A
// call that nothing wakes returns empty-handed, however slow the machine is.
func wantWoken(t *testing.T, waiter, writer *Store) {
	t.Helper()
	eventually(t, "a waiting call was woken", func() bool {
		cursor := cursorOf(t, waiter)
		found := make(chan int)
		reads := waiter.db.pool.Stat().AcquireCount()
		go func() {
			changes, _, _ := waiter.Changes(t.Context(), cursor)
			found <- len(changes)
		}()
		eventually(t, "the log was read", func() bool {
			stat := waiter.db.pool.Stat()
			return stat.AcquireCount() > reads && stat.AcquiredConns() == 0
		})
		set(t, writer, "k")
		return <-found > 0
	})
}

func TestNotificationsWakeAWaiterAlsoAfterACut(t *testing.T) {
	url := pgtest.URL(t)
	named, sessions := labelled(url)
	proxy, conn := pgtest.NewProxy(t, named), pgtest.Connect(t, url)
	waiter, writer := open(t, proxy.URL(), Options{}), open(t, url, Options{})
	for last := 0; ; proxy.Cut() {
		listener := 0
		eventually(t, "a new connection listens", func() bool {
			listener = count(t, conn, "SELECT coalesce(max(pid), 0)"+sessions+" AND query LIKE 'LISTEN%' AND pid <> $1", last)
			return listener != 0
		})
		wantWoken(t, waiter, writer)
		if last != 0 {
			return
		}
		last = listener
	}
}

func TestPollingWakesAWaiter(t *testing.T) {
	url := pgtest.URL(t)
	named, sessions := labelled(url)
	wantWoken(t, open(t, named, Options{PollOnly: true}), open(t, url, Options{}))
	if count(t, pgtest.Connect(t, url), "SELECT count(*)"+sessions+" AND query LIKE 'LISTEN%'") != 0 {
		t.Error("a connection listens")
	}
}

func TestWorksBehindATransactionPooler(t *testing.T) {
	url := pgtest.Pooled(t, pgtest.URL(t))
	a, b := open(t, url, Options{}), open(t, url, Options{})
	if err := a.db.listen(new(sqlstore.Signal)); !errors.Is(err, errPooled) {
		t.Errorf("listening ended with %v, want the pooler to be noticed", err)
	}
	wantWoken(t, a, b)
	wantEveryHitCounted(t, a, b)
}

func TestLaterCommitCannotOvertakeInTheLog(t *testing.T) {
	url := pgtest.URL(t)
	named, sessions := labelled(url)
	slow, quick, conn := open(t, named, Options{}), open(t, named, Options{}), pgtest.Connect(t, url)
	cursor := cursorOf(t, quick)
	// The slow writer takes its number, and then waits for the test before it commits.
	exec(t, conn, `CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS
			'BEGIN PERFORM pg_advisory_xact_lock(hashtext(TG_TABLE_SCHEMA)); RETURN NULL; END';
		CREATE TRIGGER hold AFTER INSERT ON keyactor_changes FOR EACH ROW WHEN (NEW.key = 'slow') EXECUTE FUNCTION hold();
		SELECT pg_advisory_lock(hashtext(current_schema()))`)
	done := make(chan error, 2)
	for i, s := range []*Store{slow, quick} {
		go func() {
			_, err := s.Write(t.Context(), store.Write{Content: entry([]string{"slow", "quick"}[i])})
			done <- err
		}()
		eventually(t, "the writer waits", func() bool {
			return count(t, conn, "SELECT count(*)"+sessions+" AND wait_event_type = 'Lock'") == i+1
		})
	}
	exec(t, conn, "SELECT pg_advisory_unlock_all()")
	must(t, errors.Join(<-done, <-done))
	changes, _, err := quick.Changes(t.Context(), cursor)
	must(t, err)
	if len(changes) != 2 || string(changes[0].Key) != "slow" || string(changes[1].Key) != "quick" {
		t.Errorf("the changes are %+v, want slow and then quick", changes)
	}
}

func TestTrimmedLogIsAGapForOldCursorsOnly(t *testing.T) {
	url := pgtest.URL(t)
	s, conn := open(t, url, Options{}), pgtest.Connect(t, url)
	exec(t, conn, fmt.Sprintf(`INSERT INTO keyactor_changes (seq, logged_at) SELECT generate_series(1, %d), 1;
		UPDATE keyactor_last_change SET seq = %[1]d`, sqlstore.TrimRows+5))
	kept := cursorOf(t, s)
	set(t, s, "k")
	for _, want := range []bool{true, false} {
		if _, more, err := s.Prune(t.Context(), "", 1); more != want || err != nil {
			t.Fatalf("Prune reports more: %v, %v; want %v", more, err, want)
		}
	}
	if changes, _, err := s.Changes(t.Context(), kept); len(changes) != 1 || err != nil {
		t.Errorf("the last old cursor gives %+v, %v", changes, err)
	}
	if _, _, err := s.Changes(t.Context(), "1.7.1"); !errors.Is(err, store.ErrGap) {
		t.Errorf("a trimmed cursor gives %v, want ErrGap", err)
	}
}

func TestBacklogOfLargeKeysIsReadWhole(t *testing.T) {
	s := open(t, pgtest.URL(t), Options{})
	cursor := cursorOf(t, s)
	const n = sqlstore.PageBytes/store.MaxKeySize + 2
	for range n {
		_, err := s.Delete(t.Context(), store.Delete{Name: "things", Key: make([]byte, store.MaxKeySize)})
		must(t, err)
	}
	if changes, _, err := s.Changes(t.Context(), cursor); len(changes) != n || err != nil {
		t.Errorf("there are %d changes, %v; want %d", len(changes), err, n)
	}
}
