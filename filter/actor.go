package filter

import (
	"errors"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/zap"

	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/resident"
)

const (
	// A strategy gives way to the default when it has crashed more than maxCrashes
	// times, without once lasting for calmPeriod.
	maxCrashes = 5
	calmPeriod = 10 * time.Second
)

func init() { resident.Provide(startActor) }

// filterActor owns the policy of one cache.
type filterActor struct {
	front    resident.Filter[Entry]
	env      *host.Env
	name     string
	strategy Strategy
	room     room

	// current is the message being handled, which a crash leaves unfinished.
	current any
	crashes int
	// calmAt is when the crashes so far are forgiven.
	calmAt int64
}

func startActor(env *host.Env, config resident.Config[Entry, Strategy]) (*resident.Filter[Entry], error) {
	capacity := Capacity{Entries: config.MaxEntries, Bytes: config.MaxBytes}
	var policy Policy
	if err := host.Guard(func() error { policy = config.Strategy(capacity); return nil }); err != nil {
		return nil, err
	}
	if policy == nil {
		return nil, errors.New("it returned no policy")
	}
	a := &filterActor{env: env, name: config.Name, strategy: config.Strategy}
	a.room = room{cache: config.Records, capacity: capacity, minBytes: config.MinBytes, policy: policy, era: newEra(0)}
	_, polls := policy.(pollingPolicy)
	a.front.Reads.Wanted = !polls
	a.front.Mailbox.Detached = !isBuiltIn(policy)
	a.front.Spawn(env, config.Name, a.receive)
	return &a.front, nil
}

func isBuiltIn(policy Policy) bool {
	switch policy.(type) {
	case *adaptive, *secondSight, *lru:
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
	a.front.Reads.Drain(a.room.read)
	switch message := message.(type) {
	case *resident.Added[Entry]:
		a.room.add(message.Entry, message.Facts)
	case resident.Removed[Entry]:
		a.room.remove(message.Entry)
	case resident.ReadsWait, resident.Flush:
	default:
		panic(fmt.Sprintf("unexpected message %T", message))
	}
}

func (a *filterActor) finishMessage() {
	a.front.Finish(a.current)
	a.current = nil
}

// onStarted rebuilds the policy after a crash. The failed message needs no
// second try, because the records already show what it reported.
func (a *filterActor) onStarted() {
	crash := a.front.Mailbox.TakeCrash()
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
	a.calmAt = host.Never
	a.room.rebuild(a.strategy(a.room.capacity))
	a.calmAt = host.After(a.env.Now(), calmPeriod)
	a.finishMessage()
}
