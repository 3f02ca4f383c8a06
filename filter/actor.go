package filter

import (
	"errors"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/engine"
)

const (
	// A strategy gives way to the default when it has crashed more than maxCrashes
	// times, without once lasting for calmPeriod.
	maxCrashes = 5
	calmPeriod = 10 * time.Second
)

// filterActor owns the policy of one cache.
type filterActor struct {
	front    Actor
	env      *engine.Env
	name     string
	strategy Strategy
	room     room

	// current is the message being handled, which a crash leaves unfinished.
	current any
	crashes int
	// calmAt is when the crashes so far are forgiven.
	calmAt int64
}

// StartActor spawns the filter actor of a cache. Only this module can call it.
func StartActor(env *engine.Env, config ActorConfig) (*Actor, error) {
	var policy Policy
	if err := engine.Guard(func() error { policy = config.Strategy(config.Capacity); return nil }); err != nil {
		return nil, err
	}
	if policy == nil {
		return nil, errors.New("it returned no policy")
	}
	a := &filterActor{env: env, name: config.Name, strategy: config.Strategy}
	a.room = room{residents: config.Residents, drop: config.Evict, capacity: config.Capacity, minBytes: config.MinBytes, policy: policy, era: newEra(0)}
	_, polls := policy.(pollingPolicy)
	a.front.reads.wanted = !polls
	a.front.checksReads = a.front.checkWith(policy)
	a.front.mailbox.Detached = !isBuiltIn(policy)
	a.front.spawn(env, config.Name, a.receive)
	return &a.front, nil
}

func isBuiltIn(policy Policy) bool {
	switch policy.(type) {
	case *adaptive, costAware, *secondSight, *lru:
		return true
	}
	return false
}

func (a *filterActor) receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		a.onStarted()
	case *actor.Restarting, *actor.Stopping, *actor.Stopped:
	default:
		a.current = message
		a.handle(message)
		a.finishMessage()
	}
}

func (a *filterActor) handle(message any) {
	a.front.reads.drain(a.room.read)
	switch message := message.(type) {
	case *added:
		a.room.add(message.entry, message.facts)
	case removed:
		a.room.remove(message.entry)
	case readsWait, flush:
	default:
		panic(fmt.Sprintf("unexpected message %T", message))
	}
}

func (a *filterActor) finishMessage() {
	a.front.finish(a.current)
	a.current = nil
}

// onStarted rebuilds the policy after a crash. The failed message needs no
// second try, because the records already show what it reported.
func (a *filterActor) onStarted() {
	crash := a.front.mailbox.TakeCrash()
	if crash == nil {
		return
	}
	a.env.LogCrash("filter actor restarted", a.name, crash)
	if a.env.Now() >= a.calmAt {
		a.crashes = 0
	}
	if a.crashes++; a.crashes > maxCrashes {
		a.env.Log.Error("strategy given up for the default", zap.String("name", a.name))
		a.strategy = Adaptive()
	}
	// A rebuild is no calm, however long it takes to fail.
	a.calmAt = engine.Never
	policy := a.strategy(a.room.capacity)
	a.front.checkWith(policy)
	a.room.rebuild(policy)
	a.calmAt = engine.After(a.env.Now(), calmPeriod)
	a.finishMessage()
}
