package actors

import (
	"context"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/owners"
	"github.com/keyactor/keyactor/internal/spec"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// poison is a message that no actor expects, so it crashes its receiver.
type poison struct{}

func newEnv() *host.Env { return host.New(nil, nil, "test", time.Second) }

func closeWith(t *testing.T, env *host.Env, halt func(), stop func() error) {
	t.Cleanup(func() {
		env.BeginClosing()
		env.BeginHalting()
		halt()
		env.EndLifetime()
		if err := stop(); err != nil {
			t.Error(err)
		}
		_ = env.AwaitWorkers(context.Background())
		if awake := env.Awake.Count(); awake != 0 {
			t.Errorf("%d keys are awake after the end", awake)
		}
	})
}

func startCache(t *testing.T, adjust func(*spec.Cache[int, int])) *Cache[int, int] {
	config := spec.Cache[int, int]{
		Name: "cache", Limits: spec.Limits{MaxAge: host.Never, MaxIdle: host.Never}, RefreshAfter: host.Never,
		MaxAttempts: 3, MaxWaiters: 1000, LoadTimeout: time.Minute,
	}
	if adjust != nil {
		adjust(&config)
	}
	env := newEnv()
	cache, err := NewCache(env, config)
	if err != nil {
		t.Fatal(err)
	}
	closeWith(t, env, cache.Halt, cache.Stop)
	return cache
}

func startTracker(t *testing.T) *Tracker[int] {
	env := newEnv()
	tracker := NewTracker(env, owners.Start(env), spec.Tracker[int]{
		Name: "tracker", Retention: time.Hour, PruneInterval: time.Hour, MaxRecords: 1 << 20, MaxWaiters: 1000,
	})
	closeWith(t, env, tracker.Halt, tracker.Stop)
	return tracker
}
