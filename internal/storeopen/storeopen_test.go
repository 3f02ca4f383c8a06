package storeopen

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/internal/storeopen/redistest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Run(m)) }

func TestMustExistCreatesNothing(t *testing.T) {
	for kind, fresh := range map[string]func(testing.TB) string{
		"file":       func(t testing.TB) string { return filepath.Join(t.TempDir(), "keys.db") },
		"PostgreSQL": pgtest.URL,
		"Redis":      redistest.URL,
	} {
		t.Run(kind, func(t *testing.T) {
			location := fresh(t)
			for range 2 {
				if s, err := Open(t.Context(), location, Options{MustExist: true}); s != nil || !errors.Is(err, fs.ErrNotExist) {
					t.Fatalf("Open = %v, %v; want fs.ErrNotExist", s, err)
				}
			}
			for _, opts := range []Options{{}, {MustExist: true}} {
				s, err := Open(t.Context(), location, opts)
				if err != nil {
					t.Fatal(err)
				}
				if err := s.Close(); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
}

func TestRedisPasswordMayComeFromTheEnvironment(t *testing.T) {
	server := redistest.Private(t)
	sentinel := redistest.Sentinel(t, server)
	for location, password := range map[string]string{
		"redis://" + server.Address:                             server.Password,
		"redis://default@" + server.Address:                     server.Password,
		sentinel.URL() + "?master_name=" + redistest.MasterName: server.Password,
		server.URL(): "the URL's own counts",
	} {
		t.Setenv("REDISCLI_AUTH", password)
		s, err := Open(t.Context(), location, Options{})
		if err == nil {
			err = s.Close()
		}
		if err != nil {
			t.Errorf("%s: %v", Redact(location), err)
		}
	}
}

func TestRedactShowsNoPassword(t *testing.T) {
	for location, want := range map[string]string{
		"data/keys@2.db":                                             "data/keys@2.db",
		"postgres://app:secret@db:5432/shop":                         "postgres://db:5432/shop",
		"PostgreSQL://db/shop?password=secret&schema=a+b":            "postgresql://db/shop?schema=a+b",
		"postgres://app:sec@ret@db/shop?sslpassword=x":               "postgres://db/shop",
		"postgres://app:12/secret@db/shop":                           "postgres://…",
		"postgress://app:secret@db/shop":                             "…",
		"redis://:secret@cache:6379/2?prefix=shop":                   "redis://cache:6379/2?prefix=shop",
		"REDISS://app:secret@watch?master_name=main&password=secret": "rediss://watch",
		"redis://:12/secret@cache":                                   "redis://…",
		"redis://cache:6379,password=secret":                         "redis://…",
		"redis://cache/0&password=secret":                            "redis://…",
		"redis://cache?prefix=a?password=secret":                     "redis://…",
		"redis:/:secret@cache":                                       "…",
		"host=db password=secret":                                    "…",
		"postgres://db/shop?password=sec@ret":                        "postgres://…",
	} {
		if got := Redact(location); got != want {
			t.Errorf("Redact(%q) = %q, want %q", location, got, want)
		}
	}
}
