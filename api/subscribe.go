package api

import (
	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/messages"
)

// Subscribe calls handle with each event of the given kinds, or of all kinds,
// one at a time and on a goroutine of its own.
//
// A slow or panicking subscriber delays no key. It may fall behind by 4,096
// events of each kind and by 100,000 halts, which overtake the others. What it
// misses is counted in [Runtime.DroppedEvents].
func (rt *Runtime) Subscribe(handle func(messages.Event), kinds ...messages.Kind) (cancel func()) {
	return rt.registry().Env().Events.Subscribe(handle, kinds...)
}

// SubscribeActor is [Runtime.Subscribe] for an actor. The subscription ends when
// the actor has stopped. So that a slow actor's mailbox stays bounded, it is sent
// an [actor.Touch] after every 1,024 events, and no more until it has handled that.
func (rt *Runtime) SubscribeActor(pid *actor.PID, kinds ...messages.Kind) (cancel func()) {
	return rt.registry().SubscribeActor(pid, kinds...)
}

// DroppedEvents returns how many events subscribers have missed by being slow or by crashing.
func (rt *Runtime) DroppedEvents() int64 { return rt.registry().Env().Events.Dropped() }
