package redis

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/store"
)

func startRuntime(t *testing.T) *api.Runtime {
	t.Helper()
	rt, err := api.Start(api.Config{StoreTimeout: time.Minute})
	must(t, err)
	t.Cleanup(func() { must(t, rt.Close(context.Background())) })
	return rt
}

// keepers are the components whose records must not be forgotten.
var keepers = map[string]func(*api.Runtime, store.Store) error{
	"tracker": func(rt *api.Runtime, s store.Store) error {
		_, err := api.NewTracker(rt, "payments", api.TrackerOptions[string]{Store: s})
		return err
	},
	"actors": func(rt *api.Runtime, s store.Store) error {
		echo := func(_ context.Context, _ *api.Turn[string, int], n int) (int, error) { return n, nil }
		_, err := api.NewActors(rt, "accounts", echo, api.ActorOptions[string, int]{Store: s})
		return err
	},
	"middleware": func(rt *api.Runtime, s store.Store) error {
		_, err := idempotency.New(rt, "orders", func(*http.Request) string { return "user" }, idempotency.Options{Store: s})
		return err
	},
}

func TestOnlyCachesTakeAServerThatMayForget(t *testing.T) {
	t.Parallel()
	for setting, complaint := range map[string]string{
		"maxmemory-policy noeviction":                "",
		"maxmemory-policy volatile-lfu":              "",
		"maxmemory-policy allkeys-lru":               "maxmemory-policy is allkeys-lru and must be noeviction",
		"appendonly no":                              "appendonly is no and must be yes",
		"appendfsync everysec":                       "appendfsync is everysec and must be always",
		"no-appendfsync-on-rewrite yes":              "no-appendfsync-on-rewrite is yes and must be no",
		`rename-command CONFIG ""`:                   "CONFIG GET does not show that appendfsync is always",
		"user default on nopass ~* &* +@all -config": "CONFIG GET does not show that maxmemory-policy is noeviction",
	} {
		t.Run(setting, func(t *testing.T) {
			url := redistest.Private(t, setting).URL()
			wary, daring := open(t, url, Options{}), open(t, url, Options{AcceptDataLoss: true})
			rt, other := startRuntime(t), startRuntime(t)
			for what, build := range keepers {
				if err := build(rt, wary); complaint == "" {
					must(t, err)
				} else if !errors.Is(err, store.ErrMayForget) || !errors.Is(err, api.ErrInvalid) ||
					!strings.Contains(err.Error(), complaint) || !strings.Contains(err.Error(), "AcceptDataLoss") {
					t.Errorf("the %s got %v, want a refusal with %q", what, err, complaint)
				}
				must(t, build(other, daring))
			}
			prices, err := api.NewCache(rt, "prices", nil, api.CacheOptions[string, int]{Store: wary})
			must(t, err)
			must(t, prices.Set(t.Context(), "pear", 3))
		})
	}
}

func TestServerThatIsDownIsNotCalledForgetful(t *testing.T) {
	t.Parallel()
	server := redistest.Private(t)
	network := redistest.NewProxy(t, server.URL())
	s := open(t, network.URL(), Options{})
	rt := startRuntime(t)
	network.Refuse()
	if err := keepers["tracker"](rt, s); !errors.Is(err, api.ErrStore) || errors.Is(err, store.ErrMayForget) {
		t.Errorf("NewTracker returned %v, want ErrStore", err)
	}
	network.Restore()
	eventually(t, "the tracker can be made", func() bool { return keepers["tracker"](rt, s) == nil })
}
