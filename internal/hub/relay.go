package hub

import (
	"context"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/host"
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
	env      *host.Env
	to       *actor.PID
	lifetime context.Context
	end      context.CancelFunc
	sent     int
}

// SubscribeActor sends events to the actor until it stops or cancel is called.
func (h *Hub) SubscribeActor(pid *actor.PID, kinds ...messages.Kind) (cancel func()) {
	r := &relay{env: h.env, to: pid}
	subscribed, end := context.WithCancel(context.Background())
	r.lifetime, r.end = subscribed, end
	unsubscribe := h.env.Events.Subscribe(r.pass, kinds...)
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
	answered := make(touched, 1)
	self := r.env.Register("keyactor/relay", answered)
	defer r.env.Unregister(self)
	for r.env.Tell(r.to, &actor.MessageEnvelope{Message: &actor.Touch{}, Sender: self}) {
		select {
		case <-time.After(touchAgain):
			continue
		case <-answered:
		case <-r.lifetime.Done():
		case <-r.env.Lifetime.Done():
		}
		return
	}
}

// touched is an [actor.Process] that takes the answer to a Touch.
type touched chan struct{}

func (t touched) SendUserMessage(_ *actor.PID, message any) {
	if message != nil {
		select {
		case t <- struct{}{}:
		default:
		}
	}
}

func (touched) SendSystemMessage(*actor.PID, any) {}

func (touched) Stop(*actor.PID) {}
