package cache

import (
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/keyactor/keyactor/actors/internal/actortest"
	"github.com/keyactor/keyactor/internal/engine"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func startCache(t *testing.T, adjust func(*Config[int, int])) *Cache[int, int] {
	config := Config[int, int]{Settings: Settings{
		Name: "cache", Limits: Limits{MaxAge: engine.Never, MaxIdle: engine.Never}, RefreshAfter: engine.Never,
		MaxAttempts: 3, MaxWaiters: 1000, LoadTimeout: time.Minute, MaxLoads: 10_000, SoftTimeout: engine.Never,
	}}
	if adjust != nil {
		adjust(&config)
	}
	env := actortest.NewEnv()
	cache, err := New(env, config)
	if err != nil {
		t.Fatal(err)
	}
	actortest.CloseWith(t, env, cache.Core.Abort, cache.Core.Stop)
	return cache
}
