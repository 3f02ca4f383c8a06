package remote

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	protoremote "github.com/asynkron/protoactor-go/remote"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
)

const patience = time.Minute

var errBoom = errors.New("boom")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errOf[T any](_ T, err error) error { return err }

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

func isErr(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("error = %v, want %v", err, want)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never happened that %s", what)
		}
	}
}

// node is an actor system with remoting on loopback, and a runtime.
type node struct {
	t       testing.TB
	system  *actor.ActorSystem
	rt      *api.Runtime
	address string
	logs    *observer.ObservedLogs
	// unplug breaks the connections, as the end of a process would.
	unplug func()
}

func newNode(t testing.TB, options ...protoremote.ConfigOption) *node {
	p := startRemoting(options...)
	core, logs := observer.New(zap.WarnLevel)
	n := &node{t: t, system: p.system, address: p.system.Address(), logs: logs, unplug: sync.OnceFunc(func() { p.remoting.Shutdown(false) })}
	n.rt = must(api.Start(api.Config{System: p.system, Logger: zap.New(core)}))
	t.Cleanup(func() {
		n.abort()
		n.unplug()
	})
	return n
}

func (n *node) abort() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = n.rt.Close(ctx)
}

func ask[Reply any](n *node, pid *actor.PID, message any) *Reply {
	n.t.Helper()
	return reply[Reply](n.t, n.system.Root.RequestFuture(pid, message, patience))
}

func reply[Reply any](t testing.TB, future *actor.Future) *Reply {
	t.Helper()
	got, err := future.Result()
	typed, ok := got.(*Reply)
	if !ok {
		t.Fatalf("the reply is %#v, %v", got, err)
	}
	return typed
}

type (
	cache        = api.Cache[string, string]
	cacheOptions = api.CacheOptions[string, string]
	loader       = func(context.Context, string) (string, error)
)

// servedCache returns a cache, and a stand-in for it on the client.
func servedCache(t testing.TB, load loader, options cacheOptions) (server, client *node, served *cache, standIn *actor.PID) {
	server, client = newNode(t), newNode(t)
	served = must(api.NewCache(server.rt, "cache", load, options))
	isErr(t, remote.Serve(server.rt, "cache"), nil)
	return server, client, served, must(remote.Cache[string](client.rt, server.address, "cache", remote.Options[string]{Codec: options.Codec}))
}

func servedTracker(t testing.TB, options api.TrackerOptions[string]) (server, client *node, served *api.Tracker[string], standIn *actor.PID) {
	server, client = newNode(t), newNode(t)
	served = must(api.NewTracker(server.rt, "tracker", options))
	isErr(t, remote.Serve(server.rt, "tracker"), nil)
	return server, client, served, must(remote.Tracker(client.rt, server.address, "tracker", remote.Options[string]{}))
}

func echo(_ context.Context, key string) (string, error) { return "of " + key, nil }

func returning(value any, err error) func(context.Context) (any, error) {
	return func(context.Context) (any, error) { return value, err }
}

func reaches(t testing.TB, tracker *api.Tracker[string], id string, state messages.State) api.Status[string] {
	t.Helper()
	var status api.Status[string]
	eventually(t, id+" was "+state.String(), func() bool {
		status = must(tracker.Lookup(context.Background(), id))
		return status.State == state
	})
	return status
}
