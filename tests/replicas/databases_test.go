package replicas

import (
	"testing"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/internal/storeopen/redistest"
)

// A database is a kind of server that replicas share.
type database struct {
	name string
	// url names a new store, and private starts a server that a test may crash.
	url     func(testing.TB) string
	private func(testing.TB) server
	proxy   func(t testing.TB, url string) network
	// writeMarker is part of every request that writes records.
	writeMarker string
	// scant returns the URL with the smallest pool of connections.
	scant func(url string) string
	// waiter returns a test of whether a replica has asked the store to be woken.
	waiter func(t *testing.T, url string) func() bool
}

type server interface {
	URL() string
	Restart() error
}

type network interface {
	URL() string
	Cut()
	Refuse()
	Hang()
	Restore()
	LoseAcknowledgement(then func(), markers ...string)
}

var databases = []database{{
	name: "PostgreSQL", url: pgtest.URL, writeMarker: "keyactor_write",
	private: func(t testing.TB) server { return pgtest.Private(t) },
	proxy:   func(t testing.TB, url string) network { return pgtest.NewProxy(t, url) },
	scant:   func(url string) string { return pgtest.With(url, "pool_max_conns", "1") },
	waiter: func(t *testing.T, url string) func() bool {
		conn := pgtest.Connect(t, url)
		return func() (waits bool) {
			must(t, conn.QueryRow(t.Context(), "SELECT EXISTS (SELECT FROM keyactor_records WHERE wanted = 1)").Scan(&waits))
			return waits
		}
	},
}, {
	name: "Redis", url: redistest.URL, writeMarker: "keyactor:index\r\n$12\r\nkeyactor:log",
	private: func(t testing.TB) server { return redistest.Private(t) },
	proxy:   func(t testing.TB, url string) network { return redistest.NewProxy(t, url) },
	scant:   func(url string) string { return url + "?pool_size=1&pipeline_pool_size=-1" },
	waiter: func(t *testing.T, url string) func() bool {
		client := redistest.Connect(t, url)
		// With a long lease, only a waiter's mark changes a record in place.
		return func() bool {
			return client.InfoMap(t.Context(), "commandstats").Item("Commandstats", "cmdstat_setrange") != ""
		}
	},
}}

func onEachDatabase(t *testing.T, test func(*testing.T, database)) {
	t.Parallel()
	for _, db := range databases {
		t.Run(db.name, func(t *testing.T) {
			t.Parallel()
			test(t, db)
		})
	}
}
