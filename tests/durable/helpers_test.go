package durable

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/store"
)

// must is for calls that only a broken test or machine makes fail.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %.200s, want %.200s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func wantError(t *testing.T, err, target error, parts ...string) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got the error %v, want %v", err, target)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("the error %q lacks %q", err, part)
		}
	}
}

func newPath(t *testing.T) string { return filepath.Join(t.TempDir(), "keys.db") }

// onFile runs the test on a new file and on synctest's clock.
func onFile(t *testing.T, test func(t *testing.T, path string)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newPath(t)) })
}

// service is a runtime with connections of its own, as a process has.
type service struct {
	*api.Runtime
	store *faultyStore
}

func start(t *testing.T, location string) *service {
	t.Helper()
	opened, err := storeopen.Open(t.Context(), location, storeopen.Options{})
	ok(t, err)
	s := &service{must(api.Start(api.Config{Node: "test"})), &faultyStore{Store: opened}}
	t.Cleanup(func() { s.stop(t) })
	return s
}

func (s *service) stop(t *testing.T) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	if err := errors.Join(s.Close(ctx), s.store.Close()); err != nil {
		t.Error(err)
	}
}

func (s *service) records(t *testing.T, q store.Query) (all []store.Record) {
	t.Helper()
	for record, err := range s.store.Scan(t.Context(), q) {
		ok(t, err)
		all = append(all, record)
	}
	return all
}

var errInjected = errors.New("the disk is on fire")

// faultyStore is a real store whose calls can be counted and made to fail.
type faultyStore struct {
	storeopen.Store
	failClaims, failRenewals, failWrites, failDeletes, failReads atomic.Bool
	touchedKeys, touches, prunes                                 atomic.Int64
}

func (f *faultyStore) Get(ctx context.Context, name string, key []byte) (store.Record, error) {
	if f.failReads.Load() {
		return store.Record{}, errInjected
	}
	return f.Store.Get(ctx, name, key)
}

func (f *faultyStore) Claim(ctx context.Context, c store.Claim) (store.Record, error) {
	if f.failClaims.Load() {
		return store.Record{}, errInjected
	}
	return f.Store.Claim(ctx, c)
}

func (f *faultyStore) Renew(ctx context.Context, name string, claims []store.Held, lease time.Duration) error {
	if f.failRenewals.Load() {
		return errInjected
	}
	return f.Store.Renew(ctx, name, claims, lease)
}

func (f *faultyStore) Write(ctx context.Context, w store.Write) (store.Record, error) {
	if f.failWrites.Load() {
		return store.Record{}, errInjected
	}
	return f.Store.Write(ctx, w)
}

func (f *faultyStore) Delete(ctx context.Context, d store.Delete) (int, error) {
	if f.failDeletes.Load() {
		return 0, errInjected
	}
	return f.Store.Delete(ctx, d)
}

func (f *faultyStore) Touch(ctx context.Context, name string, hits []store.Hits) error {
	f.touches.Add(1)
	f.touchedKeys.Add(int64(len(hits)))
	return f.Store.Touch(ctx, name, hits)
}

func (f *faultyStore) Prune(ctx context.Context, name string, limit int) (int, bool, error) {
	f.prunes.Add(1)
	return f.Store.Prune(ctx, name, limit)
}

type (
	words       = api.Cache[string, string]
	wordOptions = api.CacheOptions[string, string]
)

// upper returns a cache that puts its keys in upper case.
func (s *service) upper(options wordOptions) *words {
	options.Store = s.store
	return must(api.NewCache(s.Runtime, "upper", func(_ context.Context, key string) (string, error) {
		return strings.ToUpper(key), nil
	}, options))
}

// get reads the keys, and returns how many of them had to be computed.
func get(t *testing.T, cache *words, keys ...string) int {
	t.Helper()
	before := cache.Stats().Loads
	for _, key := range keys {
		value, err := cache.Get(t.Context(), key)
		ok(t, err)
		equal(t, "the value of "+key, value, strings.ToUpper(key))
	}
	return int(cache.Stats().Loads - before)
}

// tagByInitial tags each entry with the first letter of its key.
func tagByInitial(key, _ string) api.EntryOptions { return api.EntryOptions{Tags: []string{key[:1]}} }

func (s *service) tracker(options api.TrackerOptions[string]) *api.Tracker[string] {
	options.Store = s.store
	return must(api.NewTracker(s.Runtime, "orders", options))
}

func returning[V any](value V) func(context.Context) (V, error) {
	return func(context.Context) (V, error) { return value, nil }
}

func forbidden[V any](t *testing.T) func(context.Context) (V, error) {
	return func(context.Context) (none V, err error) {
		t.Error("the work ran again")
		return none, nil
	}
}

// query runs SQL on the file, as someone with another tool would, and returns the first number.
func query(t *testing.T, path, statement string) (n int) {
	t.Helper()
	db := must(sql.Open("sqlite", path+"?_pragma=busy_timeout(10000)"))
	defer db.Close()
	if err := db.QueryRow(statement).Scan(&n); !errors.Is(err, sql.ErrNoRows) {
		ok(t, err)
	}
	return n
}

func storedRows(t *testing.T, path string) int {
	t.Helper()
	return query(t, path, "SELECT count(*) FROM keyactor_records")
}

func sizeOnDisk(path string) (size int64) {
	for _, file := range []string{path, path + "-wal"} {
		if info, err := os.Stat(file); err == nil {
			size += info.Size()
		}
	}
	return size
}
