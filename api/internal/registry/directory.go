package registry

import (
	"fmt"
	"slices"
	"sync"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/messages"
)

const directoryID = "keyactor.directory"

// directory has the addresses of all the runtimes in one actor system, by name. It is
// a process only so that the system's registry holds it, and it lasts as long as that.
type directory struct {
	mu     sync.Mutex
	byName map[string][]*actor.PID
}

func directoryOf(system *actor.ActorSystem) *directory {
	system.ProcessRegistry.Add(&directory{byName: map[string][]*actor.PID{}}, directoryID)
	process, _ := system.ProcessRegistry.GetLocal(directoryID)
	return process.(*directory)
}

// Find returns the one address that has the name.
func Find(system *actor.ActorSystem, name string) (*actor.PID, error) {
	d := directoryOf(system)
	d.mu.Lock()
	defer d.mu.Unlock()
	switch found := d.byName[name]; len(found) {
	case 0:
		return nil, fmt.Errorf("%w: nothing is named %.80q in this actor system", messages.ErrNotFound, name)
	case 1:
		return found[0], nil
	default:
		return nil, engine.Invalid("%d runtimes in this actor system use the name %.80q", len(found), name)
	}
}

func (d *directory) add(name string, pid *actor.PID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.byName[name] = append(d.byName[name], pid)
}

func (d *directory) remove(name string, pid *actor.PID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.byName[name] = slices.DeleteFunc(d.byName[name], pid.Equal)
	if len(d.byName[name]) == 0 {
		delete(d.byName, name)
	}
}

func (*directory) SendUserMessage(*actor.PID, any)   {}
func (*directory) SendSystemMessage(*actor.PID, any) {}
func (*directory) Stop(*actor.PID)                   {}
