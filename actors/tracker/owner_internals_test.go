package tracker

import (
	"log/slog"
	"testing"

	"github.com/asynkron/protoactor-go/actor"
)

type customMailbox struct{ actor.Mailbox }

// If this fails after an upgrade of Proto.Actor, the paths in owner_internals.go must follow it.
func TestProtoActorsPrivateFieldsAreWhereExpected(t *testing.T) {
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	defer system.Shutdown()
	for name, c := range map[string]struct {
		mailbox   actor.MailboxProducer
		reachable bool
	}{
		"unbounded": {actor.Unbounded(), true},
		"bounded":   {actor.Bounded(8), true},
		"custom":    {func() actor.Mailbox { return customMailbox{actor.Unbounded()()} }, false},
	} {
		var begun, stashed, reported bool
		pid := system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
			switch ctx.Message() {
			case "stash":
				if begun {
					return // The restart replays it.
				}
				begun = true
				found, _ := system.ProcessRegistry.Get(ctx.Self())
				process := found.(*actor.ActorProcess)
				onEachPanic(process, func(any) { reported = true })
				ctx.Stash()
				list := stashOf(process)
				stashed = list != nil && list.Values()[0] == "stash"
			case "crash":
				panic("on fire")
			}
		}, actor.WithMailbox(c.mailbox)))
		system.Root.Send(pid, "stash")
		system.Root.Send(pid, "crash")
		if err := system.Root.PoisonFuture(pid).Wait(); err != nil {
			t.Fatal(err)
		}
		if stashed != c.reachable || reported != c.reachable {
			t.Errorf("%s mailbox: found the stash: %v, heard the panic: %v, want %v", name, stashed, reported, c.reachable)
		}
	}
}
