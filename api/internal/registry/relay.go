package registry

import (
	"context"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

const (
	// relayWindow is how many events an actor's mailbox may hold.
	relayWindow = 1024
	// touchAgain covers an answer that was lost to a crash of the actor.
	touchAgain = 5 * time.Second
)

// relay passes events to an actor, at the actor's pace.
type relay struct {
	env      *engine.Env
	to       *actor.PID
	lifetime context.Context
	end      context.CancelFunc
	sent     int
}

// SubscribeActor sends events to the actor until it stops or cancel is called.
func (r *Registry) SubscribeActor(pid *actor.PID, kinds ...messages.Kind) (cancel func()) {
	to := &relay{env: r.env, to: pid}
	subscribed, end := context.WithCancel(context.Background())
	to.lifetime, to.end = subscribed, end
	unsubscribe := r.env.Events.Subscribe(to.pass, kinds...)
	stop := context.AfterFunc(subscribed, unsubscribe)
	return func() {
		stop()
		unsubscribe()
		end()
	}
}

func (r *relay) pass(event messages.Event) {
	if !r.env.Tell(r.to, event) {
		r.end()
	} else if r.sent++; r.sent%relayWindow == 0 {
		r.awaitActor()
	}
}

// awaitActor does not wait once the runtime closes: what is left then is bounded.
func (r *relay) awaitActor() {
	answered, onAnswer := context.WithCancel(r.lifetime)
	defer onAnswer()
	self := r.env.Callback(func(any) { onAnswer() })
	for r.env.Tell(r.to, &actor.MessageEnvelope{Message: &actor.Touch{}, Sender: self}) {
		select {
		case <-time.After(touchAgain):
			continue
		case <-answered.Done():
		case <-r.env.Lifetime.Done():
		}
		return
	}
}
