package custom

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/keyactor/keyactor/actors/internal/running"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/memsize"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/supervisor"
)

// letterOverhead is a letter without its message, with its contexts and its way back.
const letterOverhead = 600

// Actors is the keys of one set of the user's own actors.
type Actors[K comparable, S, M, R any] struct {
	env    *engine.Env
	config Config[K, S, M, R]
	keys   *supervisor.Supervisor[K]
	// Either memory or stored keeps the states.
	memory *memory[K, S]
	stored *stored[K, S]

	fingerprints fingerprints[M]
	counters     Counters
	// mailBytes is held by the letters for which no goroutine waits.
	mailBytes atomic.Int64
}

// New starts a set of actors.
func New[K comparable, S, M, R any](env *engine.Env, config Config[K, S, M, R]) *Actors[K, S, M, R] {
	a := &Actors[K, S, M, R]{env: env, config: config, fingerprints: newFingerprints[M]()}
	a.keys = supervisor.Start(env, config.Name, a.newKey)
	if config.Table == nil {
		a.memory = newMemory(a)
	} else {
		a.stored = newStored(a)
		env.Repeat(config.Name, a.upkeepInterval(), a.upkeep)
	}
	return a
}

// Ask runs a turn and returns its reply. An ID that is not empty asks once. With
// a deliver function, Ask does not block, and the answer goes there.
func (a *Actors[K, S, M, R]) Ask(ctx context.Context, key K, id string, message M, deliver func(R, error) bool) (reply R, err error) {
	l := a.newLetter(ctx, key, message)
	l.id, l.Caller = id, a.env.Waits.Caller(ctx)
	l.ctx.deadline, _ = ctx.Deadline()
	l.Listen(deliver)
	if deliver != nil && ctx.Done() != nil {
		l.unwatch = context.AfterFunc(ctx, func() {
			if !l.Over.Load() {
				l.Refuse(ctx.Err())
				a.keys.Send(key, departure[K, S, M, R]{l})
			}
		})
	}
	if a.post(ctx, l); deliver != nil {
		return reply, nil
	}
	if !l.Wait(ctx) {
		err = l.withdraw(l.Err)
		a.keys.Send(key, departure[K, S, M, R]{l})
		return reply, err
	}
	return l.Result, l.Err
}

// Tell returns once the message is in the key's mailbox.
func (a *Actors[K, S, M, R]) Tell(ctx context.Context, key K, message M) error {
	l := a.newLetter(ctx, key, message)
	l.purpose = told
	l.Listen(nil)
	a.post(ctx, l)
	l.Wait(context.Background())
	return l.Err
}

func (a *Actors[K, S, M, R]) post(ctx context.Context, l *letter[K, S, M, R]) {
	err := a.env.Admit(ctx)
	if err == nil {
		err = ctx.Err()
	}
	if l.purpose == told || !l.Blocks() {
		l.weight = letterOverhead + memsize.Shallow(l.key) + memsize.Shallow(l.message) + int64(len(l.id))
	}
	if err == nil && !a.keys.Send(l.key, l) {
		err = messages.ErrClosed
	}
	if err != nil {
		l.turnAway(err)
	}
}

// overloaded counts a refusal, and returns its error.
func (a *Actors[K, S, M, R]) overloaded(format string, limit int64) error {
	a.counters.Refused.Add(1)
	return fmt.Errorf("%w: "+format, messages.ErrOverloaded, limit)
}

// reserve adds to a gauge, and reports false instead if that would raise it past the limit.
func reserve(gauge *atomic.Int64, amount, limit int64) bool {
	if amount != 0 && gauge.Add(amount) > limit && amount > 0 {
		gauge.Add(-amount)
		return false
	}
	return true
}

// Counters returns the totals and gauges, and the number of keys that are awake.
func (a *Actors[K, S, M, R]) Counters() (counters *Counters, awake int64) {
	return &a.counters, a.keys.Awake()
}

// Flights lists the turns that are running.
func (a *Actors[K, S, M, R]) Flights() []engine.Flight { return running.TakeCensus(a.keys) }

// Abort cancels the running turns, and answers all callers.
func (a *Actors[K, S, M, R]) Abort() { a.keys.Abort() }

// Stop follows Abort. It stops the actors.
func (a *Actors[K, S, M, R]) Stop() error {
	a.keys.Stop()
	return nil
}
