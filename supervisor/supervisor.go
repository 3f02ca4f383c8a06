package supervisor

import (
	"context"
	"hash/maphash"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/engine/gauge"
)

// A key actor that fails more often than this is given up.
const (
	maxRestarts   = 5
	restartWindow = 10 * time.Second
)

// Supervisor owns the key actors of one cache, paginator or tracker. Routing
// runs on the sender's goroutine; failures and deadlines pass through the
// supervisor's actor, which keeps no state and so loses none in a restart.
type Supervisor[K comparable] struct {
	env         *engine.Env
	name        string
	newBehavior func(*Key[K]) Behavior

	seed      maphash.Seed
	shards    []shard[K]
	deadlines deadlines[K]

	pid      *actor.PID
	process  actor.Process
	children gauge.Gauge
}

// Start spawns a supervisor. It calls newBehavior once for each actor that it spawns.
func Start[K comparable](env *engine.Env, name string, newBehavior func(*Key[K]) Behavior) *Supervisor[K] {
	s := &Supervisor[K]{env: env, name: name, newBehavior: newBehavior, seed: maphash.MakeSeed(), shards: newShards[K]()}
	s.deadlines.alarmAt = engine.Never
	s.pid = env.Spawn(nil, "keyactor/"+name+"/supervisor", actor.PropsFromFunc(s.receive,
		actor.WithSupervisor(engine.Shielded{Strategy: actor.NewOneForOneStrategy(maxRestarts, restartWindow, actor.DefaultDecider)})))
	s.process, _ = env.System.ProcessRegistry.Get(s.pid)
	return s
}

func (s *Supervisor[K]) receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Terminated:
		s.children.Add(-1)
	case *actor.Started:
		s.rearm()
	case tick:
		s.onTick(message)
	}
}

// Hash returns the key's hash, which is seeded for each supervisor.
func (s *Supervisor[K]) Hash(key K) uint64 { return maphash.Comparable(s.seed, key) }

// Abort wakes no more keys, and sends [Closing] to those that are awake.
func (s *Supervisor[K]) Abort() {
	for i := range s.shards {
		for _, spare := range s.shards[i].close() {
			spare.stop()
		}
	}
	s.Broadcast(Closing{})
}

// Stop follows Abort. It returns once every actor has stopped.
func (s *Supervisor[K]) Stop() {
	_ = s.children.Wait(context.Background())
	s.deadlines.close()
	_ = s.env.Root.PoisonFuture(s.pid).Wait()
}
