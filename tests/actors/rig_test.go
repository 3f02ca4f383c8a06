package actors

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/internal/storeopen"
	"github.com/keyactor/keyactor/store"
)

func TestMain(m *testing.M) {
	if role := os.Getenv(childVariable); role != "" {
		runChild(role, os.Args[1])
		return
	}
	os.Exit(pgtest.Run(m))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errOf[T any](_ T, err error) error { return err }

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %.200s, want %.200s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func wantError(t *testing.T, err, target error, part string) {
	t.Helper()
	if !errors.Is(err, target) || !strings.Contains(err.Error(), part) {
		t.Fatalf("got the error %v, want %v with %q", err, target, part)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting until " + what)
		}
	}
}

func onEachStore(t *testing.T, test func(t *testing.T, location string)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { test(t, filepath.Join(t.TempDir(), "actors.db")) })
	t.Run("postgres", func(t *testing.T) { test(t, pgtest.URL(t)) })
}

// everywhere also runs the test in memory, for which the location is empty.
func everywhere(t *testing.T, test func(t *testing.T, location string)) {
	onEachStore(t, test)
	t.Run("memory", func(t *testing.T) { test(t, "") })
}

// service is a runtime with connections of its own, as a process has.
type service struct {
	*api.Runtime
	// store is nil in memory.
	store store.Store
	faults
}

func open(location string) (s *service, stop func() error) {
	s = &service{Runtime: must(api.Start(api.Config{Node: "test", StoreTimeout: time.Minute}))}
	if location == "" {
		return s, func() error { return s.Close(context.Background()) }
	}
	opened := must(storeopen.Open(context.Background(), location, storeopen.Options{}))
	s.Store, s.store = opened, &s.faults
	return s, func() error { return errors.Join(s.Close(context.Background()), opened.Close()) }
}

func start(t *testing.T, location string) *service {
	s, stop := open(location)
	t.Cleanup(func() {
		if err := stop(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func (s *service) records() (all []store.Record) {
	for record, err := range s.store.Scan(context.Background(), store.Query{}) {
		all = append(all, must(record, err))
	}
	return all
}

var errInjected = errors.New("the disk is on fire")

// faults is a real store whose calls can be made to fail.
type faults struct {
	store.Store
	failReads, failWrites, failRenewals atomic.Bool
	// loseClaims and loseWrites make the change, and lose its answer.
	loseClaims, loseWrites atomic.Bool
}

func (f *faults) Get(ctx context.Context, name string, key []byte) (store.Record, error) {
	if f.failReads.Load() {
		return store.Record{}, errInjected
	}
	return f.Store.Get(ctx, name, key)
}

func (f *faults) Claim(ctx context.Context, c store.Claim) (store.Record, error) {
	record, err := f.Store.Claim(ctx, c)
	if f.loseClaims.Load() {
		return store.Record{}, errInjected
	}
	return record, err
}

func (f *faults) Renew(ctx context.Context, name string, claims []store.Held, lease time.Duration) error {
	if f.failRenewals.Load() {
		return errInjected
	}
	return f.Store.Renew(ctx, name, claims, lease)
}

func (f *faults) Write(ctx context.Context, w store.Write) (record store.Record, err error) {
	if !f.failWrites.Load() {
		record, err = f.Store.Write(ctx, w)
	}
	if f.failWrites.Load() || f.loseWrites.Load() {
		return store.Record{}, errInjected
	}
	return record, err
}

type account struct {
	Balance int
	History []int
}

// deposit is the accounts' message. Then says what its turn does after the deposit.
type deposit struct {
	Amount int
	Then   string
}

type (
	accounts = api.Actors[string, deposit, int]
	options  = api.ActorOptions[string, account]
)

var errRefused = errors.New("refused")

// accounts calls pause in the turn of a deposit that says so.
func (s *service) accounts(o options, pause func()) *accounts {
	o.Store = s.store
	if o.Lease == 0 {
		o.Lease = time.Hour // No test passes by waiting for a claim that was left behind.
	}
	return must(api.NewActors(s.Runtime, "accounts", func(_ context.Context, turn *api.Turn[string, account], d deposit) (int, error) {
		if d.Amount != 0 {
			turn.State.Balance += d.Amount
			turn.State.History = append(turn.State.History, d.Amount)
		}
		switch d.Then {
		case "fail":
			return 0, errRefused
		case "panic":
			panic("kaboom")
		case "close":
			turn.Delete()
		case "pause":
			pause()
		}
		return turn.State.Balance, nil
	}, o))
}

func wantBalance(t *testing.T, a *accounts, key string, want int) {
	t.Helper()
	equal(t, "the balance of "+key, must(a.Ask(t.Context(), key, deposit{})), want)
}
