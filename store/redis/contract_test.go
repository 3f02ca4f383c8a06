package redis

import (
	"fmt"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"

	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/storetest"
)

func TestMain(m *testing.M) {
	logging.Disable()
	goleak.VerifyTestMain(m)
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
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

const name = "things"

func entry(key string, tags ...string) store.Content {
	return store.Content{Name: name, Key: []byte(key), Kind: store.KindEntry,
		State: messages.StateCompleted, Token: "t", Value: []byte("value of " + key), Tags: tags}
}

func request(key string) store.Content {
	c := entry(key)
	c.Kind = store.KindRequest
	return c
}

// put stores any content, by way of a claim.
func put(t *testing.T, s *Store, c store.Content) {
	t.Helper()
	_, err := s.Claim(t.Context(), store.Claim{Content: c, Lease: time.Hour})
	must(t, err)
	_, err = s.Write(t.Context(), store.Write{Content: c, IfToken: c.Token})
	must(t, err)
}

func get(t *testing.T, s *Store, key string) store.Record {
	t.Helper()
	rec, err := s.Get(t.Context(), name, []byte(key))
	must(t, err)
	return rec
}

func has(t *testing.T, s *Store, key string) bool {
	t.Helper()
	return string(get(t, s, key).Value) == "value of "+key
}

func cursor(t *testing.T, s *Store) string {
	t.Helper()
	_, cursor, err := s.Changes(t.Context(), "")
	must(t, err)
	return cursor
}

// The user has no right beyond the prefix, and none to a command that the manual
// does not list. One handle comes from New, and speaks the older protocol.
func TestContract(t *testing.T) {
	t.Parallel()
	server := redistest.Private(t, "appendfsync no")
	admin, subtests := redistest.Connect(t, server.URL()), 0
	storetest.Run(t, func(t *testing.T) (_, _ store.Store) {
		subtests++
		user := fmt.Sprint("user", subtests)
		opts := Options{Prefix: user + ":"}
		rights := []any{"acl", "setuser", user, "on", ">secret", "~" + user + ":*", "resetchannels", "&" + user + ":*",
			"+@read", "+@write", "+@scripting", "+@pubsub", "+@connection", "+time", "-@dangerous", "-scan"}
		must(t, admin.Do(t.Context(), rights...).Err())

		client := goredis.NewClient(&goredis.Options{Addr: server.Address, Username: user, Password: "secret", Protocol: 2, ReadTimeout: time.Minute})
		b, err := New(t.Context(), client, opts)
		must(t, err)
		t.Cleanup(func() {
			must(t, b.Close())
			must(t, client.Close())
		})
		return open(t, "redis://"+user+":secret@"+server.Address, opts), b
	})
	denied, err := admin.ACLLog(t.Context(), 128).Result()
	must(t, err)
	for _, d := range denied {
		// go-redis introduces itself with CLIENT, all of which Redis 6.2 counts as dangerous.
		if d.Object != "client" {
			t.Errorf("the server denied the %s %q", d.Reason, d.Object)
		}
	}
}
