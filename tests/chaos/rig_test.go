package chaos

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/goleak"

	"github.com/keyactor/keyactor/api"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errUnlucky = errors.New("unlucky")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

func newSystem(t *testing.T) *actor.ActorSystem {
	system := actor.NewActorSystem(actor.WithDeadLetterThrottleInterval(time.Millisecond),
		actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	t.Cleanup(func() {
		system.Shutdown()
		// An actor that is crashed as it stops makes a dead letter, whose throttle has a goroutine.
		time.Sleep(2 * time.Millisecond)
	})
	return system
}

func start(t *testing.T, config api.Config) *api.Runtime {
	rt := must(api.Start(config))
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		if err := rt.Close(ctx); err != nil {
			t.Errorf("Close: %v", err)
		}
	})
	return rt
}

// fate is how a piece of work ends.
type fate int

const (
	fails fate = iota
	panics
	exits
	succeeds
)

// drawFate gives each of the bad ends once in odds.
func drawFate(random *rand.Rand, odds int) fate { return min(fate(random.IntN(odds)), succeeds) }

func (f fate) meet() error {
	switch f {
	case fails:
		return errUnlucky
	case panics:
		panic("unlucky")
	case exits:
		runtime.Goexit()
	}
	return nil
}

// isKind reports whether the ID is that of a key, supervisor, filter or pool actor.
func isKind(id, kind string) bool {
	return strings.HasPrefix(id, "keyactor/") && strings.Contains(id, "/"+kind+"$")
}

func actorsOf(system *actor.ActorSystem, kinds ...string) (pids []*actor.PID) {
	for _, bucket := range system.ProcessRegistry.LocalPIDs.LocalPIDs {
		bucket.IterCb(func(id string, _ any) {
			if slices.ContainsFunc(kinds, func(kind string) bool { return isKind(id, kind) }) {
				pids = append(pids, system.NewLocalPID(id))
			}
		})
	}
	return pids
}

// crash makes an actor panic. Proto.Actor dereferences a Watch in the actor's own turn.
func crash(system *actor.ActorSystem, pid *actor.PID) {
	if process, ok := system.ProcessRegistry.Get(pid); ok {
		process.SendSystemMessage(pid, (*actor.Watch)(nil))
	}
}
