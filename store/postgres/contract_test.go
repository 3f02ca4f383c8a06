package postgres

import (
	"fmt"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/storetest"
)

func TestMain(m *testing.M) {
	code := pgtest.Run(m)
	if err := goleak.Find(); err != nil && code == 0 {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func open(t *testing.T, url string, opts Options) *Store {
	t.Helper()
	s, err := Open(t.Context(), url, opts)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func entry(key string) store.Content {
	return store.Content{Name: "things", Key: []byte(key), Kind: store.KindEntry,
		State: messages.StateCompleted, Token: "t", Value: []byte("value of " + key)}
}

func set(t *testing.T, s *Store, key string) {
	t.Helper()
	_, err := s.Write(t.Context(), store.Write{Content: entry(key)})
	must(t, err)
}

func stored(t *testing.T, s *Store, key string) bool {
	t.Helper()
	rec, err := s.Get(t.Context(), "things", []byte(key))
	must(t, err)
	return string(rec.Value) == "value of "+key
}

func TestContract(t *testing.T) {
	// Emptying the tables takes a fraction of the time that new ones would.
	url := pgtest.URL(t)
	a, b, conn := open(t, url, Options{}), open(t, url, Options{}), pgtest.Connect(t, url)
	storetest.Run(t, func(t *testing.T) (_, _ store.Store) {
		exec(t, conn, `DELETE FROM keyactor_records; DELETE FROM keyactor_tags;
			DELETE FROM keyactor_changes WHERE seq < (SELECT seq FROM keyactor_last_change)`)
		return a, b
	})
}

func TestTimesComeFromTheDatabase(t *testing.T) {
	url := pgtest.URL(t)
	var serverTime time.Time
	must(t, pgtest.Connect(t, url).QueryRow(t.Context(), "SELECT now()").Scan(&serverTime))
	// In here the process's clock says that it is the year 2000.
	synctest.Test(t, func(t *testing.T) {
		s := open(t, url, Options{PollOnly: true})
		claimed, err := s.Claim(t.Context(), store.Claim{Content: entry("k"), Lease: time.Hour})
		must(t, err)
		read, err := s.Get(t.Context(), "things", []byte("k"))
		must(t, err)
		if claimed.CreatedAt.Before(serverTime) || !read.LeaseEnd.Equal(claimed.CreatedAt.Add(time.Hour)) || !read.Leased() {
			t.Errorf("after %v on the server, the claim is %+v, and reads as %+v", serverTime, claimed, read)
		}
	})
}
