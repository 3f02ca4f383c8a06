package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	protoremote "github.com/asynkron/protoactor-go/remote"
	"github.com/golang/groupcache"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/messages"
)

var (
	value = make([]byte, bench.ResultSize)
	// errLocal keeps a contender that fails over to a local load from looking fast.
	errLocal = errors.New("the key was loaded in the asking process")
)

type contender struct {
	name string
	read func(ctx context.Context, key string) error
}

func start() (*actor.ActorSystem, *api.Runtime) {
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	protoremote.NewRemote(system, protoremote.Configure("127.0.0.1", 0)).Start()
	return system, bench.Must(api.Start(api.Config{System: system}))
}

// fleetCache and group belong to the process at the owner's address.
func fleetCache(rt *api.Runtime, owner string, loadErr error) *api.Cache[string, []byte] {
	fleet := bench.Must(remote.NewFleet(rt, remote.FleetOptions{Members: []string{owner}}))
	return bench.Must(api.NewCache(rt, "fleet", func(context.Context, string) ([]byte, error) { return value, loadErr }, api.CacheOptions[string, []byte]{Peers: fleet}))
}

func group(bytes int64, loadErr error) *groupcache.Group {
	return groupcache.NewGroup("group", bytes, groupcache.GetterFunc(func(_ context.Context, _ string, sink groupcache.Sink) error {
		return errors.Join(loadErr, sink.SetBytes(value))
	}))
}

// serve says its addresses, and answers until its input ends.
func serve() {
	system, rt := start()
	bench.Must(system.Root.SpawnNamed(actor.PropsFromFunc(func(ctx actor.Context) {
		if _, asked := ctx.Message().(*wrapperspb.StringValue); asked {
			ctx.Respond(wrapperspb.Bytes(value))
		}
	}), "bare"))
	bench.Must(api.NewCache(rt, "served", func(context.Context, string) ([]byte, error) { return value, nil }, api.CacheOptions[string, []byte]{}))
	bench.Check(remote.Serve(rt, "served"))
	fleetCache(rt, system.Address(), nil)
	web := httptest.NewServer(groupcache.NewHTTPPoolOpts("", nil))
	group(1<<20, nil)
	fmt.Println(system.Address(), web.URL)
	bench.Must(io.Copy(io.Discard, os.Stdin))
}

// contenders begins with the bare ask.
func contenders(address, web string) []contender {
	system, rt := start()
	bare := actor.NewPID(address, "bare")
	standIn := bench.Must(remote.Cache[string](rt, address, "served", remote.Options[[]byte]{}))
	fleet := fleetCache(rt, address, errLocal)

	pool, transport := groupcache.NewHTTPPoolOpts("", nil), &http.Transport{MaxIdleConnsPerHost: 64}
	pool.Transport = func(context.Context) http.RoundTripper { return transport }
	pool.Set(web)
	// Without room, groupcache keeps no copies, so each of its reads is a remote hit too.
	peers := group(0, errLocal)

	return []contender{
		{"A bare ask", func(_ context.Context, key string) error {
			return system.Root.RequestFuture(bare, wrapperspb.String(key), time.Minute).Wait()
		}},
		{"Get, to a stand-in", func(_ context.Context, key string) error {
			reply, err := system.Root.RequestFuture(standIn, &messages.Get{Key: key}, time.Minute).Result()
			if err != nil {
				return err
			}
			return reply.(*messages.Value).Err
		}},
		{"Get, in a fleet", func(ctx context.Context, key string) error {
			_, err := fleet.Get(ctx, key)
			return err
		}},
		{"groupcache", func(ctx context.Context, key string) error {
			var view groupcache.ByteView
			return peers.Get(ctx, key, groupcache.ByteViewSink(&view))
		}},
	}
}
