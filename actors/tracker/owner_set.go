package tracker

import (
	"runtime"
	"sync"
	"weak"

	"github.com/asynkron/protoactor-go/actor"
)

// actorSet keeps none of its members in memory, so no one has to remove an actor that stops.
type actorSet struct{ members *sync.Map }

func newActorSet() actorSet { return actorSet{&sync.Map{}} }

// add reports whether the actor is new to the set.
func (s actorSet) add(process *actor.ActorProcess) bool {
	member := weak.Make(process)
	_, known := s.members.LoadOrStore(member, nil)
	if !known {
		runtime.AddCleanup(process, s.members.Delete, any(member))
	}
	return !known
}

func (s actorSet) has(process *actor.ActorProcess) bool {
	_, known := s.members.Load(weak.Make(process))
	return known
}
