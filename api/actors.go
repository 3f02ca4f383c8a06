package api

import (
	"cmp"
	"context"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/actors/custom"
	"github.com/keyactor/keyactor/api/internal/format"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/request"
)

// Turn is what an actor's function works on. It has two fields and a method:
//
//	Key   K  // the actor's key
//	State S  // the turn's own copy, which becomes the state if the turn returns no error
//	Delete() // removes the state instead; the key's next message starts afresh
type Turn[K comparable, S any] = custom.Turn[K, S]

// Actors are your own actors, one for each key, that take messages of type M and
// reply with an R. A key's turns run one at a time, in the order of its messages.
// They may block, and hold up no other key. It is safe for concurrent use.
//
// An idle key has no goroutine and no timer.
type Actors[K comparable, M, R any] struct {
	core actorsCore[K, M, R]
	pid  *actor.PID
	// unfitReplies says why an R cannot be remembered, or is nil.
	unfitReplies error
	stats        func() ActorStats
}

// actorsCore is [custom.Actors] without the type of its states.
type actorsCore[K comparable, M, R any] interface {
	Ask(ctx context.Context, key K, id string, message M, deliver func(R, error) bool) (R, error)
	Tell(ctx context.Context, key K, message M) error
}

// NewActors creates a set of actors. A key's first message starts its actor, and
// receive is called once for each message. If it returns an error or panics, the
// state stays as it was, and the next message has its turn.
//
// The context of a turn has the values and the deadline of its caller's, and is
// not cancelled when the caller leaves. Pass it on to whatever the turn asks: an
// actor that would wait for itself then gets [ErrCycle].
func NewActors[K comparable, S, M, R any](rt *Runtime, name string, receive func(context.Context, *Turn[K, S], M) (R, error), options ActorOptions[K, S]) (*Actors[K, M, R], error) {
	a := &Actors[K, M, R]{}
	err := rt.registry().Add(registry.Actors, name, func(component *registry.Component) error {
		config := custom.Config[K, S, M, R]{Name: name, Receive: receive}
		if err := cmp.Or(require(receive != nil, "receive is nil"), options.validate()); err != nil {
			return err
		}
		if err := configureActors(rt, component, &options, &config); err != nil {
			return err
		}
		config.Replies, a.unfitReplies = repliesEncoding[R](component.Table)
		core := custom.New(rt.registry().Env(), config)
		a.core, a.stats = core, func() ActorStats { return actorStats(core, component.Table) }
		a.pid = rt.registry().Listen(component, a.route, format.ActorsContract[K, M, R]())
		component.Flights, component.Abort, component.Stop = core.Flights, core.Abort, core.Stop
		component.Figures = func() registry.Figures { return a.Stats().figures() }
		return nil
	})
	if err != nil {
		return nil, err
	}
	return a, nil
}

// Ask gives the key's actor a message, and returns its turn's reply or error. With
// a Store, the state is saved first.
//
// If ctx ends while the message is queued, it never runs. If the turn has begun,
// it goes on and may count, and the error has the [Unknown] mark. So has the
// error of a save that may have happened. Use [Actors.AskOnce] to retry safely.
func (a *Actors[K, M, R]) Ask(ctx context.Context, key K, message M) (reply R, err error) {
	if err = checkKey(key); err != nil {
		return reply, err
	}
	return a.core.Ask(ctx, key, "", message, nil)
}

// AskOnce is [Actors.Ask] for a message with an ID, of 1 to 1,024 bytes. The ID
// and the reply are saved with the state. For Retention, the key then gives that
// reply again without a turn, or [ErrMismatch] if the message is another.
//
// A turn that fails saves nothing, so its retry runs. Return a refusal that must
// stand, such as "insufficient funds", as a reply and not as an error.
//
// Replies are kept with the default codec. Messages that hold a function or a channel are not
// compared.
func (a *Actors[K, M, R]) AskOnce(ctx context.Context, key K, id string, message M) (reply R, err error) {
	if err = cmp.Or(checkKey(key), a.checkOnce(id)); err != nil {
		return reply, err
	}
	return a.core.Ask(ctx, key, id, message, nil)
}

func (a *Actors[K, M, R]) checkOnce(id string) error {
	if id == "" || len(id) > request.MaxIDSize {
		return require(false, "the ID has %d bytes; it must have 1 to %d", len(id), request.MaxIDSize)
	}
	return a.unfitReplies
}

// Tell queues a message and returns, without waiting for its turn. That turn has
// the values of ctx and no deadline, and its error is logged. A turn may tell its
// own actor. A mailbox is in memory, so a crash of the process loses the message.
func (a *Actors[K, M, R]) Tell(ctx context.Context, key K, message M) error {
	if err := checkKey(key); err != nil {
		return err
	}
	return a.core.Tell(ctx, key, message)
}

// PID returns the address to which other actors send a [messages.Ask].
func (a *Actors[K, M, R]) PID() *actor.PID { return a.pid }

// Stats returns the figures as they stand.
func (a *Actors[K, M, R]) Stats() ActorStats { return a.stats() }
