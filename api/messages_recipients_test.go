package api_test

import (
	"math"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/router"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

// stuckMailbox is full: a post waits until it is closed. The stock one spins, which would stop synctest's clock.
type stuckMailbox struct {
	actor.Mailbox
	room chan struct{}
}

func (m stuckMailbox) PostUserMessage(message any) {
	<-m.room
	m.Mailbox.PostUserMessage(message)
}

func TestNoRecipientBlocksAKeyOrClose(t *testing.T) {
	for name, address := range map[string]func(*actor.ActorSystem, *actor.PID) *actor.PID{
		"a piped future": func(system *actor.ActorSystem, full *actor.PID) *actor.PID {
			future := actor.NewFuture(system, time.Hour)
			future.PipeTo(full)
			return future.PID()
		},
		"a router": func(system *actor.ActorSystem, full *actor.PID) *actor.PID {
			return system.Root.Spawn(router.NewRoundRobinGroup(full))
		},
	} {
		bubble(t, name, func(t *testing.T) {
			system, gate, room, got := hostSystem(t), make(gated), make(chan struct{}), make(chan any, 1)
			rt := startWith(t, api.Config{System: system})
			cache := newCache(t, rt, gate.load, options{})
			full := system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
				if reply, ok := ctx.Message().(*messages.Value); ok {
					got <- reply.Value
				}
			}, actor.WithMailbox(func() actor.Mailbox { return stuckMailbox{actor.Unbounded()(), room} })))
			system.Root.RequestWithCustomSender(cache.PID(), &messages.Get{Key: "k"}, address(system, full))
			behind := getting(t.Context(), cache, "k")
			gate.give(7)
			equal(t, "the next waiter is held up", behind.pending(), false)
			closed := closing(t.Context(), rt)
			pass(2 * time.Second)
			equal(t, "Close is held up", closed.pending(), false)
			close(room)
			equal(t, "reply", <-got, any(7))
		})
	}
	bubble(t, "a watcher of an address", func(t *testing.T) {
		system, carryOn := hostSystem(t), make(chan struct{})
		defer close(carryOn)
		rt := startWith(t, api.Config{System: system})
		pid := newCache(t, rt, counting(), options{}).PID()
		system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
			switch ctx.Message().(type) {
			case *actor.Started:
				ctx.Watch(pid)
			case *actor.Terminated:
				<-carryOn
			}
		}, onSendersGoroutine))
		closed := closing(t.Context(), rt)
		pass(2 * time.Second)
		equal(t, "Close is held up", closed.pending(), false)
	})
}

func TestAHitByMessageAllocatesOnlyItsReply(t *testing.T) {
	system := hostSystem(t)
	pid := newCache(t, startWith(t, api.Config{System: system}), counting(), options{}).PID()
	get := &messages.Get{Key: "k"}
	ask[messages.Value](system, pid, get)
	echo := inlineSender(system, func(request any) {
		system.Root.Send(actor.UnwrapEnvelopeSender(request), &messages.Value{})
	})
	least := func(target *actor.PID) float64 {
		// The race detector makes pools drop items at random, so the least of many counts.
		fewest := math.Inf(1)
		for range 50 {
			fewest = min(fewest, testing.AllocsPerRun(1, func() { ask[messages.Value](system, target, get) }))
		}
		return fewest
	}
	if hit, bare := least(pid), least(echo); hit > bare {
		t.Errorf("a hit makes %v allocations, and a bare reply %v", hit, bare)
	}
}
