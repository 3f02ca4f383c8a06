package remote_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	protoremote "github.com/asynkron/protoactor-go/remote"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
)

func greet(_ context.Context, name string) (string, error) { return "Hello, " + name, nil }

func quiet(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }

// A process serves a cache over mutual TLS. Here it is also its own client.
func Example_tls() {
	// Each process both dials and listens, so its certificate must be good for both.
	own, authority := newCertificate()
	secure := credentials.NewTLS(&tls.Config{
		Certificates: []tls.Certificate{own},
		RootCAs:      authority,
		ClientCAs:    authority,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	})
	system := actor.NewActorSystem(actor.WithLoggerFactory(quiet))
	remoting := protoremote.NewRemote(system, protoremote.Configure("127.0.0.1", 0,
		protoremote.WithServerOptions(grpc.Creds(secure)),
		protoremote.WithDialOptions(grpc.WithTransportCredentials(secure))))
	remoting.Start()
	defer remoting.Shutdown(false)

	rt, err := api.Start(api.Config{System: system})
	if err != nil {
		log.Fatal(err)
	}
	defer rt.Close(context.Background())
	if _, err = api.NewCache(rt, "greetings", greet, api.CacheOptions[string, string]{}); err != nil {
		log.Fatal(err)
	}
	if err = remote.Serve(rt, "greetings"); err != nil {
		log.Fatal(err)
	}

	greetings, err := remote.Cache[string](rt, system.Address(), "greetings", remote.Options[string]{})
	if err != nil {
		log.Fatal(err)
	}
	reply, err := system.Root.RequestFuture(greetings, &messages.Get{Key: "world"}, time.Minute).Result()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(reply.(*messages.Value).Value)
	fmt.Println("A stranger is refused:", tryAsStranger(system.Address(), authority) != nil)
	// Output:
	// Hello, world
	// A stranger is refused: true
}

// Each of three processes runs this with its own port. A name is then loaded by only one of them.
func ExampleNewFleet() {
	system := actor.NewActorSystem()
	protoremote.NewRemote(system, protoremote.Configure("127.0.0.1", 7001)).Start()
	rt, err := api.Start(api.Config{System: system})
	if err != nil {
		log.Fatal(err)
	}
	defer rt.Close(context.Background())

	fleet, err := remote.NewFleet(rt, remote.FleetOptions{Members: []string{"127.0.0.1:7001", "127.0.0.1:7002", "127.0.0.1:7003"}})
	if err != nil {
		log.Fatal(err)
	}
	greetings, err := api.NewCache(rt, "greetings", greet, api.CacheOptions[string, string]{Peers: fleet})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(greetings.Get(context.Background(), "world"))
}
