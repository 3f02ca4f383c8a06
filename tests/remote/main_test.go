package remote

import (
	"context"
	"encoding/json"
	"flag"
	"log/slog"
	"os"
	"strconv"
	"testing"

	"github.com/asynkron/protoactor-go/actor"
	protoremote "github.com/asynkron/protoactor-go/remote"
)

// systemsPerRun is how many actor systems the tests may start.
const systemsPerRun = 125

// Remoting's Start sets gRPC's global logger, which races with every open connection. So all
// the starts begin before the first test, and each is held up just after that, until it is needed.
var heldStarts chan *heldStart

type heldStart struct {
	system                *actor.ActorSystem
	config                *protoremote.Config
	remoting              *protoremote.Remote
	held, resume, started chan struct{}
}

func TestMain(m *testing.M) {
	if text := os.Getenv(planVariable); text != "" {
		var p plan
		must(0, json.Unmarshal([]byte(text), &p))
		p.carryOut()
		return
	}
	flag.Parse()
	heldStarts = make(chan *heldStart, systemsPerRun*must(strconv.Atoi(flag.Lookup("test.count").Value.String())))
	for range cap(heldStarts) {
		s := &heldStart{config: loopback(0), held: make(chan struct{}), resume: make(chan struct{}), started: make(chan struct{})}
		s.system = systemLoggingTo(holder{slog.DiscardHandler, s})
		s.remoting = protoremote.NewRemote(s.system, s.config)
		go func() {
			s.remoting.Start()
			close(s.started)
		}()
		<-s.held
		heldStarts <- s
	}
	close(heldStarts)
	os.Exit(m.Run())
}

// holder waits in the first line that Start logs.
type holder struct {
	slog.Handler
	start *heldStart
}

func (holder) Enabled(context.Context, slog.Level) bool { return true }

func (h holder) Handle(_ context.Context, line slog.Record) error {
	if line.Message == "Starting remote with address" {
		close(h.start.held)
		<-h.start.resume
	}
	return nil
}

func startRemoting(options ...protoremote.ConfigOption) *heldStart {
	s, left := <-heldStarts
	if !left {
		panic("raise systemsPerRun")
	}
	for _, option := range options {
		option(s.config)
	}
	close(s.resume)
	<-s.started
	return s
}

func systemLoggingTo(handler slog.Handler) *actor.ActorSystem {
	return actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(handler) }))
}

func loopback(port int) *protoremote.Config {
	return protoremote.Configure("127.0.0.1", port, protoremote.WithEndpointWriterQueueSize(64))
}
